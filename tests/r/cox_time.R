# Cox terms in time on small random data, by tt() and by survSplit.
# Run from the project's root: Rscript tests/r/cox_time.R
library(survival)
set.seed(14)
answers <- function(fit) list(coef = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))),
                              llf = fit$loglik[2])
cases <- lapply(1:8, function(i) {
  n <- 60
  d <- data.frame(id = 1:n, x = round(rnorm(n), 2), z = round(rnorm(n), 2), b = rbinom(n, 1, 0.5),
                  s = if (i %% 2) 1 else rbinom(n, 1, 0.5), o = round(runif(n), 1),
                  family = sample(30, n, TRUE), w = sample(2:6, n, TRUE) / 2,
                  event = rbinom(n, 1, 0.8))
  d$entry <- if (i %% 4 < 2) 0 else sample(0:3, n, TRUE)
  d$exit <- d$entry + ceiling(rexp(n, exp(0.4 * d$x) / 8))
  ties <- if (i <= 4) "efron" else "breslow"
  control <- coxph.control(eps = 1e-11, iter.max = 50)
  every <- survSplit(Surv(entry, exit, event) ~ ., d, cut = sort(unique(d$exit)))
  every$xt <- every$x * log(every$exit)
  every$root <- sqrt(every$x + 5 + every$exit)
  steps <- survSplit(Surv(entry, exit, event) ~ ., d, cut = c(4, 8), episode = "k")
  product <- coxph(Surv(entry, exit, event) ~ z + x + xt + strata(s) + offset(o), every,
                   ties = ties, control = control)
  plain <- coxph(Surv(entry, exit, event) ~ z + x + xt, every, ties = ties,
                 control = control)
  # The curve at x = 0.5 and z = -1, with Tsiatis's variance and its gradient by differences.
  jumps <- function(beta) {
    at <- coxph(Surv(entry, exit, event) ~ z + x + xt, every, ties = ties, init = beta, iter.max = 0)
    base <- survfit(at, data.frame(z = 0, x = 0, xt = 0))
    risk <- exp(drop(cbind(-1, 0.5, 0.5 * log(base$time)) %*% beta))
    at$var <- 0 * at$var
    noise <- diff(c(0, survfit(at, data.frame(z = 0, x = 0, xt = 0))$std.err^2))
    passed <- outer(c(5, 10), base$time, ">=")
    passed %*% cbind(risk * diff(c(0, base$cumhaz)), risk^2 * noise)
  }
  curve <- jumps(coef(plain))
  slope <- apply(1e-5 * diag(3), 1, function(h)
    (jumps(coef(plain) + h)[, 1] - jumps(coef(plain) - h)[, 1]) / 2e-5)
  weighted <- coxph(Surv(entry, exit, event) ~ z + x + xt + strata(s), every,
                    weights = w, cluster = id, ties = ties, control = control)
  by_time <- function(r) unname(rowsum(r, as.numeric(rownames(r))))
  kinds <- function(fit) list(
    score = unname(residuals(fit, "score", collapse = every$id, weighted = FALSE)),
    dfbeta = unname(residuals(fit, "dfbeta", collapse = every$id)),
    schoenfeld = by_time(residuals(fit, "schoenfeld", weighted = FALSE)))
  list(data = d, ties = ties,
    residuals = if (i %in% c(2, 8)) list(product = kinds(product), weighted = kinds(weighted)) else NA,
    product = answers(product),
    martingale = unname(residuals(product, collapse = every$id)),
    cumhaz = curve[, 1], cumhaz_se = sqrt(curve[, 2] + diag(slope %*% vcov(plain) %*% t(slope))),
    tt = answers(coxph(Surv(exit, event) ~ z + b + tt(b), d, ties = ties,
                       tt = function(x, t, ...) x * log(t + 2), control = control)),
    mixed = answers(coxph(Surv(entry, exit, event) ~ z + root + strata(s), every, ties = ties,
                          control = control)),
    steps = answers(coxph(Surv(entry, exit, event) ~ z + x:factor(k) + strata(s), steps,
                          cluster = family, ties = ties, control = control)),
    weighted = answers(weighted))
})
jsonlite::write_json(cases, "tests/r/cox_time.json", digits = I(11), auto_unbox = TRUE,
                     dataframe = "columns")
