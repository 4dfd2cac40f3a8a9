# Writes net_cure.json: excess-hazard and relative-survival cure models of the colon data, by
# direct maximisation of sum w (d log(b + h) + log S(exit) - log S(entry)). Run in this folder.
library(survival)
d <- subset(colon, etype == 2)
d <- transform(d, t = time / 365.25, x = (age - 60) / 10, w = 1 + id %% 3)
d <- transform(d, b = exp(-9.6 + 0.09 * (age + t)), entry = ifelse(id %% 4 == 0, t / 3, 0))

# Each model gives net survival and its density at times t, from parameters p in survglm's order.
hazards <- function(H, h) list(S = exp(-H), f = h * exp(-H))
cured <- function(share, m) list(S = 1 - share + share * m$S, f = share * m$f)
weibull <- function(p, t) {
  k <- exp(p[1] + p[2] * d$node4 + p[3] * d$x)
  hazards(k * t^p[4], k * p[4] * t^(p[4] - 1))
}
lognormal <- function(mu, sigma, t) list(S = 1 - plnorm(t, mu, sigma), f = dlnorm(t, mu, sigma))
knots <- quantile(rep(log(d$t), d$status * d$w), 0:3 / 3, names = FALSE)
cubic <- function(x, k, n) {
  share <- (knots[4] - k) / (knots[4] - knots[1])
  pmax(x - k, 0)^n - share * pmax(x - knots[1], 0)^n - (1 - share) * pmax(x - knots[4], 0)^n
}
models <- list(
  weibull = list(start = c(-2, 0, 0, 1), at = weibull),
  spline = list(start = c(-2, 0, 0, 2, 0, 0.1), at = function(p, t) {
    x <- log(pmax(t, 1e-100))
    H <- exp(p[1] + p[2] * d$node4 + p[3] * d$x + p[4] * x +
      p[5] * cubic(x, knots[2], 3) + p[6] * cubic(x, knots[3], 3))
    hazards(H, H / t * (p[4] + 3 * p[5] * cubic(x, knots[2], 2) + 3 * p[6] * cubic(x, knots[3], 2)))
  }),
  weibull_cure = list(start = c(-2, 0, 0, 1, 0, 0), at = function(p, t) {
    cured(plogis(p[5] + p[6] * d$node4), weibull(p, t))
  }),
  lognormal_cure = list(start = c(1, 0, 0, 0, 0, 0.5), at = function(p, t) {
    cured(p[6], lognormal(p[1] + p[2] * d$node4 + p[3] * d$x, exp(p[4] + p[5] * d$node4), t))
  }),
  piecewise_cure = list(start = c(-2, 0, 0, 0, 0.5), at = function(p, t) {
    k <- exp(p[1] + p[2] * d$node4 + p[3] * d$x)
    H <- k * (pmin(t, 1) + exp(p[4]) * pmax(t - 1, 0))
    cured(p[5], hazards(H, k * exp(p[4] * (t > 1))))
  })
)

answers <- lapply(models, function(model) {
  loss <- function(p) {
    exit <- model$at(p, d$t)
    rate <- ifelse(d$status == 1, d$b + exit$f / exit$S, 1)
    value <- suppressWarnings(-sum(d$w * log(rate * exit$S / model$at(p, d$entry)$S)))
    if (is.finite(value)) value else 1e10
  }
  p <- optim(model$start, loss, control = list(maxit = 5000))$par
  steps <- list(ndeps = rep(1e-5, length(p)))
  p <- optim(p, loss, method = "BFGS", control = c(steps, reltol = 1e-15, maxit = 2000))$par
  curvature <- optimHess(p, loss, control = list(ndeps = rep(2e-5, length(p))))
  list(llf = -loss(p), params = p, se = sqrt(diag(solve(curvature))))
})
jsonlite::write_json(answers, "net_cure.json", digits = 10, auto_unbox = TRUE)
