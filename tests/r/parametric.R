# Writes parametric.json: survreg's fits of the veteran data. Run in this folder.
library(survival)
v <- transform(veteran, w = 1 + (seq_along(time) %% 3) / 2)
plain <- Surv(time, status) ~ trt + karno + age
kept <- function(fit) list(
  llf = fit$loglik[2], coef = unname(coef(fit)), scale = I(unname(fit$scale)),
  se = unname(sqrt(diag(vcov(fit))))
)
dists <- c("exponential", "weibull", "lognormal", "loglogistic", "gaussian", "logistic")
answers <- lapply(setNames(nm = dists), function(dist) {
  control <- survreg.control(rel.tolerance = 1e-12)
  fits <- list(
    plain = survreg(plain, v, dist = dist, control = control),
    weighted = survreg(plain, v, weights = w, dist = dist, control = control)
  )
  # The sandwich of weighted scores. In survival 3.5-3, robust = TRUE leaves the weights out of it.
  fits$weighted$var <- crossprod(v$w * residuals(fits$weighted, "dfbeta"))
  if (dist != "exponential") {
    fits$strata <- survreg(
      Surv(time, status) ~ trt + karno + age + strata(celltype), v, dist = dist, control = control
    )
  }
  lapply(fits, kept)
})
jsonlite::write_json(answers, "parametric.json", digits = 10, auto_unbox = TRUE)
