# Aalen-Johansen curves and multi-state Cox models on random paths with recovery.
# Run from the project's root: Rscript tests/r/multi_state.R
library(survival)
set.seed(16)
states <- c("well", "ill", "dead")
person <- function(id) {
  x <- round(rnorm(1), 2); g <- id %% 2; w <- round(runif(1, 0.5, 2), 2)
  now <- if (runif(1) < 0.3) "ill" else "well"
  t <- if (runif(1) < 0.3) sample(1:8, 1) else 0
  end <- t + sample(10:40, 1); rows <- NULL
  while (now != "dead" && t < end) {
    rates <- if (now == "well") c(ill = 0.08 * exp(0.5 * x), dead = 0.015 * exp(0.4 * g))
             else c(well = 0.1 * exp(-0.3 * x), dead = 0.05)
    stop <- t + ceiling(rexp(1, sum(rates)))
    to <- if (stop > end) "censored" else sample(names(rates), 1, prob = rates)
    rows <- rbind(rows, data.frame(id, family = id %/% 3, x, g, w, now, start = t,
                                   stop = min(stop, end), to))
    t <- stop; now <- to
  }
  rows
}
d <- do.call(rbind, lapply(1:120, person))
m <- transform(d, to = factor(to, c("censored", states)), now = factor(now, states))
times <- c(3, 10, 25)
curves <- function(fit) {
  s <- summary(fit, times = times)
  at <- findInterval(times, fit$time)
  list(p = t(s$pstate), se = t(fit$std.err[at, ]), hazard = t(fit$cumhaz[at, ]),
       transitions = colnames(fit$cumhaz))
}
f <- Surv(start, stop, to) ~ 1
# Only with influence = TRUE does survfit allow for the starting distribution being estimated.
plain <- survfit(f, m, id = id, istate = now, influence = TRUE)
model <- function(...) {
  fit <- coxph(Surv(start, stop, to) ~ x + g, m, id = id, istate = now, ...)
  curve <- survfit(fit, data.frame(x = 0.5, g = 1), p0 = c(1, 0, 0))
  list(names = names(coef(fit)), coef = unname(coef(fit)), robust = sqrt(diag(fit$var)),
       naive = sqrt(diag(fit$naive.var)), loglik = fit$loglik[2],
       p = t(curve$pstate[findInterval(times, curve$time), 1, ]))
}
answers <- list(
  data = d, times = times, plain = curves(plain),
  mean = unname(summary(plain, rmean = 25)$table[, "rmean"]),
  weighted = curves(survfit(f, m, id = id, istate = now, weights = w, p0 = c(1, 0, 0))),
  ill = curves(survfit(f, m, id = id, istate = now, p0 = c(0, 1, 0))),
  efron = model(), breslow = model(ties = "breslow"))
writeLines(jsonlite::toJSON(answers, digits = 12, dataframe = "columns", auto_unbox = TRUE),
           "tests/r/multi_state.json")
