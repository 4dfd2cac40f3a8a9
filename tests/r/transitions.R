# Writes transitions.json: an illness-death model of mgus2, stacked by hand.
library(survival)
library(mgcv)

m <- mgus2
m$pt <- ifelse(m$pstat == 1 & m$ptime == m$futime, m$ptime - 0.5, m$ptime)
end <- ifelse(m$death == 1, "dead", "censored")
well <- data.frame(id = m$id, sex = m$sex, age = m$age, from = "well", start = 0, stop = m$pt,
                   to = ifelse(m$pstat == 1, "ill", end))
ill <- data.frame(id = m$id, sex = m$sex, age = m$age, from = "ill", start = m$pt,
                  stop = m$futime, to = end)[m$pstat == 1, ]
stays <- rbind(well, ill)
check <- survcheck(Surv(start, stop, factor(to, c("censored", "ill", "dead"))) ~ 1, stays, id = id,
                   istate = factor(from, c("well", "ill", "dead")))

labels <- c("well -> ill", "well -> dead", "ill -> dead")
long <- do.call(rbind, lapply(labels, function(label) {
  ends <- strsplit(label, " -> ")[[1]]
  transform(stays[stays$from == ends[1], ], d = as.numeric(to == ends[2]), transition = label)
}))
long$transition <- factor(long$transition, labels)
long$entered <- long$start
cuts <- c(12, 24, 60, 120, 240)
long <- survSplit(Surv(start, stop, d) ~ ., long, cut = cuts, episode = "interval")
smooth <- gam(d ~ transition + factor(interval) + s(age, by = transition, bs = "cr", k = 5),
              poisson, long, offset = log(stop - start), sp = c(10, 20, 30))

long <- transform(long, start = start - entered, stop = stop - entered)
long <- survSplit(Surv(start, stop, d) ~ ., long, cut = 6, episode = "stay")
clocks <- glm(d ~ transition * sex + factor(interval) + factor(stay), poisson, long,
              offset = log(stop - start), control = list(epsilon = 1e-12))

jsonlite::write_json(list(
  transitions = unclass(check$transitions)[c("well", "ill"), c("ill", "dead", "(censored)")],
  coef = unname(coef(clocks)), se = unname(sqrt(diag(vcov(clocks)))),
  smooth = unname(coef(smooth)[1:8])
), "transitions.json", digits = 12, pretty = TRUE)
