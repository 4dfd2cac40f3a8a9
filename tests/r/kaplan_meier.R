# Writes kaplan_meier.json: survfit on small data with ties, late entry, weights and clusters.
library(survival)
set.seed(14)
n <- 70
d <- data.frame(id = 1:n, g = rep(c("a", "b"), n / 2), family = sample(30, n, TRUE))
d$entry <- sample(0:4, n, TRUE, c(8, 1, 1, 1, 1))
d$exit <- d$entry + sample(12, n, TRUE)
d$cause <- sample(0:2, n, TRUE)
d$w <- round(runif(n, 0.5, 3), 2)
times <- c(2, 4.5, 7, 10)
plain <- function(fit) {
  s <- summary(fit, times = times)
  list(at_risk = s$n.risk, events = s$n.event, censored = s$n.censor, estimate = s$surv,
       se = s$std.err, lower = s$lower, upper = s$upper, hazard = s$cumhaz, hazard_se = s$std.chaz)
}
competing <- function(fit) {
  s <- summary(fit, times = times)
  list(estimate = s$pstate, se = s$std.err)
}
one <- Surv(entry, exit, cause > 0) ~ g
two <- Surv(exit, factor(cause)) ~ g
answers <- list(
  data = d,
  greenwood = plain(survfit(one, d, conf.type = "log-log")),
  weights = plain(survfit(one, d, weights = w, id = id, robust = TRUE, conf.type = "log-log")),
  clusters = plain(survfit(one, d, weights = w, cluster = family, conf.type = "log-log")),
  causes = competing(survfit(two, d, weights = w))
)
jsonlite::write_json(answers, "kaplan_meier.json", digits = 12, dataframe = "columns")
