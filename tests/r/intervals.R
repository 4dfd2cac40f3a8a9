# Writes intervals.json: survreg under each type of censoring other than on the right.
# Run from this folder. The data are drawn here, and stored with the answers.
library(survival)
set.seed(14)
n <- 60
x <- rbinom(n, 1, 0.5)
onset <- rweibull(n, 1.6, 10 * exp(0.4 * x))
first <- round(runif(n, 2, 9), 1)
second <- first + round(runif(n, 1, 9), 1)
code <- ifelse(onset < first, 2, ifelse(onset > second, 0, ifelse(runif(n) < 0.3, 1, 3)))
time <- ifelse(code == 0, second, ifelse(code == 1, round(onset, 2), first))
d <- data.frame(
  x, time, code, time2 = ifelse(code == 3, second, NA), seen = as.numeric(code != 2),
  left = ifelse(code == 2, NA, time), right = ifelse(code == 0, NA, ifelse(code == 3, second, time))
)
responses <- c(
  'Surv(left, right, type="interval2")', 'Surv(time, time2, code, type="interval")',
  'Surv(time, seen, type="left")'
)
fits <- list()
for (response in responses) for (dist in c("weibull", "lognormal", "loglogistic", "exponential")) {
  formula <- paste(response, "~ x")
  fit <- survreg(as.formula(formula), d, dist = dist, control = list(rel.tolerance = 1e-12))
  fits[[length(fits) + 1]] <- list(
    formula = formula, dist = dist, llf = fit$loglik[2], x = unname(coef(fit)["x"]),
    se = sqrt(vcov(fit)["x", "x"]), scale = fit$scale
  )
}
answers <- list(data = as.list(d), fits = fits)
jsonlite::write_json(answers, "intervals.json", auto_unbox = TRUE, digits = 10, na = "null")
