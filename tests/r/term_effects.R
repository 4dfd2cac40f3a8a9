# Terms along their variables, from mgcv and survival. Run from this folder.
library(survival)
library(mgcv)
library(splines)

cuts <- seq(20, 400, 20)
cells <- survSplit(Surv(time, status) ~ ., veteran, cut = cuts, episode = "j")
edges <- c(0, cuts, max(veteran$time))
cells$interval_mid <- (edges[cells$j] + edges[cells$j + 1]) / 2
cells$arm <- factor(cells$trt)
fit <- gam(
  status ~ s(interval_mid, bs = "cr") + s(karno, bs = "cr", k = 6) + s(age, by = arm, bs = "cr") +
    arm + diagtime + offset(log(time - tstart)),
  poisson, cells, method = "REML", sp = c(500, 20, 100, 300)
)
at <- data.frame(
  interval_mid = c(10, 150, 390), karno = c(20, 60, 90), age = c(40, 60, 75), arm = "2",
  diagtime = 0, time = 1, tstart = 0
)
smooth <- predict(fit, at, type = "iterms", se.fit = TRUE)

cox <- coxph(Surv(time, status) ~ ns(karno, 3) + age, veteran)
plain <- predict(cox, at, type = "terms", se.fit = TRUE)

answers <- lapply(list(smooth = smooth, plain = plain), function(found) {
  list(estimate = as.list(as.data.frame(found$fit)), se = as.list(as.data.frame(found$se.fit)))
})
jsonlite::write_json(answers, "term_effects.json", digits = 10, pretty = TRUE)
