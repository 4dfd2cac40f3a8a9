# Reference values for log-rank tests, Gray's test and the concordance, on small random data sets.
# Run from the repository's root: Rscript tests/r/log_rank.R
suppressMessages({library(survival); library(cmprsk); library(jsonlite)})
set.seed(14)

one <- function(i) {
  n <- sample(25:50, 1)
  d <- data.frame(time = sample(c(6, 15, 90)[i %% 3 + 1], n, TRUE), status = sample(0:2, n, TRUE),
                  g = sample(c(0, 1, 3, 7)[1:sample(2:4, 1)], n, TRUE),
                  s = sample(i %% 2 + 1, n, TRUE), w = sample(6, n, TRUE) / 2,
                  family = sample(20, n, TRUE))
  d$entry <- floor(d$time * runif(n) * rbinom(n, 1, 0.5))
  rho <- sample(c(0, 1, 0.5, -1), 1)
  plain <- survdiff(Surv(time, status > 0) ~ g + strata(s), d, rho = rho)
  late <- Surv(entry, time, status > 0) ~ factor(g) + strata(s)
  at_zero <- function(formula, ...) coxph(formula, d, iter.max = 0, ...)
  robust <- coxph(late, d, weights = w, cluster = family, ties = "breslow")
  harrell <- concordance(Surv(entry, time, status > 0) ~ g + strata(s), d, weights = w,
                         cluster = family, reverse = TRUE)
  list(data = d, rho = rho, statistic = plain$chisq, variance = diag(plain$var),
       observed = rowSums(as.matrix(plain$obs)), expected = rowSums(as.matrix(plain$exp)),
       late = at_zero(late, ties = "exact")$score,
       trend = at_zero(Surv(time, status > 0) ~ g + strata(s), ties = "exact")$score,
       robust = c(robust$rscore), concordance = c(harrell$concordance, sqrt(harrell$var)),
       # cuminc fails on a fractional rho if the pooled incidence passes 1.
       gray = unname(cuminc(d$time, d$status, d$g, d$s, rho = round(rho))$Tests[, "stat"]))
}
write_json(suppressWarnings(lapply(1:36, one)), "tests/r/log_rank.json", digits = I(11),
           dataframe = "columns", auto_unbox = TRUE, na = "null")
