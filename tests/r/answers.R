# Writes answers.json, the reference values for tests/inference/test_quantiles.py and
# test_residuals.py. Run from this folder: Rscript answers.R
library(survival)
exact <- coxph.control(eps = 1e-12, toler.chol = 1e-13, iter.max = 50)
new <- data.frame(trt = 1:2, karno = c(60, 80), age = c(60, 50))
terms <- Surv(time, status) ~ trt + karno + age
levels <- c(0.1, 0.5, 0.9)

curve <- survfit(coxph(terms, veteran, control = exact), new, conf.type = "log-log")
steps <- lapply(quantile(curve, levels), unname)
at100 <- summary(curve, times = 100)

smooth <- lapply(c(weibull = "weibull", lognormal = "lognormal", normal = "gaussian"), function(d) {
  fit <- survreg(terms, veteran, dist = d, control = survreg.control(rel.tolerance = 1e-13))
  found <- predict(fit, new, type = "quantile", p = levels, se.fit = TRUE)
  list(estimate = unname(found$fit), se = unname(found$se.fit),
       concordance = unname(c(concordance(fit)$concordance, sqrt(concordance(fit)$var))))
})

heart$w <- 1 + (heart$id %% 3) / 2
fit <- coxph(Surv(start, stop, event) ~ age + transplant + strata(surgery), heart, weights = w,
             id = id, robust = TRUE, control = exact)
first <- function(x) unname(head(as.matrix(x), 6))
kinds <- c("martingale", "deviance", "score", "dfbeta", "dfbetas")
rows <- sapply(kinds, function(k) first(residuals(fit, k)), simplify = FALSE)
people <- sapply(kinds[-2], function(k) first(residuals(fit, k, collapse = heart$id)), simplify = FALSE)
events <- sapply(c("schoenfeld", "scaledsch"), function(k) {
  r <- residuals(fit, k)
  unname(head(rowsum(r, as.numeric(rownames(r))), 6))
}, simplify = FALSE)

jsonlite::write_json(
  list(steps = steps, se = c(at100$std.err), smooth = smooth, rows = rows, people = people,
       events = events, concordance = unname(fit$concordance[c("concordance", "std")])),
  "answers.json", digits = 10, auto_unbox = TRUE, na = "null")
