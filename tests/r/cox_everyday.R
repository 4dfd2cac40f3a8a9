# Writes cox_everyday.json, the reference values for tests/poisson/test_cox_everyday.py.
# Run from this folder: Rscript cox_everyday.R
library(survival)
set.seed(14)

tight <- coxph.control(eps = 1e-12, toler.chol = 1e-13, iter.max = 50)
one <- function(ties, weighted, late, clustered) {
  n <- 30
  d <- data.frame(entry = late * sample(0:3, n, TRUE), x = round(rnorm(n), 2), z = rbinom(n, 1, 0.5),
                  s = rep(1:2, n / 2), o = round(runif(n), 1), event = rbinom(n, 1, 0.7),
                  w = if (weighted) sample(if (late) 1:4 else 1:9 / 4, n, TRUE) else 1,
                  family = if (clustered) rep(1:15, each = 2) else 1:n)
  d$exit <- d$entry + sample(1:5, n, TRUE)
  robust <- weighted || clustered
  f <- if (late) Surv(entry, exit, event) ~ x + z + strata(s) + offset(o) else
    Surv(exit, event) ~ x + z + strata(s) + offset(o)
  fit <- if (robust) coxph(f, d, weights = w, cluster = family, ties = ties, control = tight, model = TRUE) else
    coxph(f, d, ties = ties, control = tight, model = TRUE)
  score <- fit$score
  if (robust) {  # fit$rscore leaves the offset out of the null model, so build the test from its parts
    null <- coxph(f, d, weights = w, ties = ties, iter.max = 0, model = TRUE)
    u <- rowsum(d$w * residuals(null, "score"), d$family)
    score <- colSums(u) %*% solve(crossprod(u), colSums(u))
  }
  out <- list(ties = ties, weighted = weighted, clustered = clustered, data = d,
              coef = unname(fit$coefficients), se = unname(sqrt(diag(fit$var))), llf = fit$loglik[2],
              ratio = 2 * diff(fit$loglik), wald = c(fit$wald.test),
              score = c(score))
  if (ties == "exact") return(out)
  kinds <- c("martingale", "deviance", "score", "dfbeta", "schoenfeld")
  out$residuals <- lapply(setNames(kinds, kinds), function(kind) unname(residuals(fit, kind)))
  out$concordance <- fit$concordance[["concordance"]]
  curve <- survfit(fit, data.frame(x = 0.5, z = 1, s = 2, o = 0.3))
  out$survival <- summary(curve, times = 2:4)$surv
  out
}

cases <- expand.grid(ties = c("efron", "breslow", "exact"), weighted = c(FALSE, TRUE),
                     late = c(FALSE, TRUE), stringsAsFactors = FALSE)
cases <- subset(cases, ties != "exact" | !weighted)
cases$clustered <- cases$ties == "efron" & cases$late
values <- unname(do.call(Map, c(one, cases)))
jsonlite::write_json(values, "cox_everyday.json", digits = I(10), auto_unbox = TRUE, dataframe = "columns")
