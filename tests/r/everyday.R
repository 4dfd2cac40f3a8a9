# Small random data sets with ties, late entry, strata and weights, and survival's answers.
# Run from this folder: Rscript everyday.R
library(survival)
set.seed(20)

draw <- function(late, weighted) {
  n <- sample(14:30, 1)
  x <- round(rnorm(n), 1)
  entry <- if (late) sample(0:3, n, TRUE, c(6, 2, 1, 1)) else rep(0, n)
  time <- entry + ceiling(rexp(n, exp(0.4 * x) / sample(c(3, 8, 40), 1)))
  data.frame(entry, time, cause = sample(0:2, n, TRUE, c(3, 4, 3)), x,
             g = sample(rep(0:1, length.out = n)), s = sample(rep(1:2, length.out = n)),
             w = if (weighted) sample(1:6, n, TRUE) / 2 else rep(1, n))
}

answers <- function(d, late, strata, weighted, ties) {
  d$status <- 1 * (d$cause > 0)
  d$id <- seq_len(nrow(d))
  left <- if (late) "Surv(entry, time, %s) ~ %s" else "Surv(time, %s) ~ %s"
  form <- function(right, event = "status") as.formula(sprintf(left, event, right))
  layers <- if (strata) " + strata(s)" else ""
  times <- unname(quantile(d$time, c(0.3, 0.6), type = 1))

  curve <- survfit(form("1"), d, weights = w, id = id, robust = weighted, conf.type = "log-log")
  at <- findInterval(times, curve$time)
  se <- if (curve$logse) curve$std.err * curve$surv else curve$std.err
  states <- survfit(form("1", "factor(cause, 0:2)"), d, weights = w, id = id)
  median <- unlist(quantile(curve, 0.5), use.names = FALSE)
  # A lower limit can rise again as people enter. quantile() then takes the time at which it is
  # nearest to 0.5; the limit wanted here is its first crossing.
  if (is.unsorted(-na.omit(curve$lower))) median[2] <- curve$time[which(curve$lower <= 0.5)[1]]
  out <- list(times = times, survival = curve$surv[at], survival_se = se[at],
              hazard = curve$cumhaz[at], hazard_se = curve$std.chaz[at],
              median = median,
              incidence = c(summary(states, times)$pstate[, 2:3]),
              incidence_se = c(summary(states, times)$std.err[, 2:3]))

  # survdiff takes no late entry; the score test of the exact likelihood is the same statistic.
  out$logrank <- if (late) coxph(form(paste0("g", layers)), d, ties = "exact", iter.max = 0)$score
                 else survdiff(form(paste0("g", layers)), d)$chisq
  if (!late) out$peto <- survdiff(form(paste0("g", layers)), d, rho = 1)$chisq

  control <- coxph.control(eps = 1e-12, toler.chol = 1e-13, iter.max = 50)
  model <- form(paste0("x + g", layers))
  fit <- if (weighted) coxph(model, d, weights = w, id = id, robust = TRUE, ties = ties, control = control)
         else coxph(model, d, ties = ties, control = control)
  out$cox <- list(params = unname(fit$coefficients), bse = sqrt(diag(unname(fit$var))), llf = fit$loglik[2])
  if (ties != "exact") {
    out$cox$martingale <- unname(head(resid(fit), 4))
    out$cox$dfbeta <- c(t(head(resid(fit, "dfbeta"), 2)))
    out$cox$concordance <- unname(fit$concordance[c("concordance", "std")])
  }
  if (!late) {
    aft <- survreg(Surv(time, status) ~ x, d, weights = w, dist = "lognormal")
    # survreg's robust = TRUE leaves the weights out of the middle of its sandwich.
    variance <- if (weighted) crossprod(resid(aft, "dfbeta", weighted = TRUE)) else vcov(aft)
    out$lognormal <- c(aft$loglik[2], unname(coef(aft)[2]), sqrt(variance[2, 2]))
  }
  out
}

cases <- list()
while (length(cases) < 300) {
  late <- runif(1) < 0.5
  strata <- runif(1) < 0.5
  weighted <- runif(1) < 0.4
  ties <- sample(c("efron", "breslow", if (!weighted) "exact"), 1)
  d <- draw(late, weighted)
  # A warning means an infinite coefficient, for which R's number is arbitrary.
  found <- tryCatch(answers(d, late, strata, weighted, ties), warning = function(w) NULL)
  if (!is.null(found)) {
    case <- c(list(late = late, strata = strata, weighted = weighted, ties = ties, data = as.list(d)), found)
    cases[[length(cases) + 1]] <- jsonlite::toJSON(case, digits = I(9), auto_unbox = TRUE, na = "null")
  }
}
writeLines(c("[", paste(cases, collapse = ",\n"), "]"), "everyday.json")
