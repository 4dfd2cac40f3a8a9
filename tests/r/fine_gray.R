# Fine and Gray's model by cmprsk::crr, and with late entry by survival::finegray and coxph.
# Run from this folder: Rscript fine_gray.R
library(survival)
set.seed(14)
answers <- list()
for (case in 1:8) {
  n <- 60
  late <- case > 4
  d <- data.frame(x = round(rnorm(n), 2), z = rbinom(n, 1, 0.5), s = rep(1:2, n / 2))
  d$entry <- if (late) round(runif(n, 0, 3) * rbinom(n, 1, 0.6), 3 * (case %% 2)) else 0
  span <- 5 * rexp(n, exp(0.4 * d$x))
  d$exit <- d$entry + if (case %% 2) round(span, 4) + 1e-4 else ceiling(span)
  d$status <- sample(0:2, n, TRUE)
  if (late) {
    stratified <- case > 6
    d$id <- seq_len(n)
    terms <- paste("x + z", if (stratified) "+ strata(s)")
    long <- finegray(as.formula(paste("Surv(entry, exit, factor(status)) ~ s + ", terms)), d, id = id)
    if (stratified) long$s <- as.integer(factor(long$s))
    fit <- coxph(as.formula(paste("Surv(fgstart, fgstop, fgstatus) ~", terms)), long,
                 weights = fgwt, ties = "breslow")
    answer <- list(terms = terms, coef = unname(coef(fit)))
  } else {
    fit <- cmprsk::crr(d$exit, d$status, d[c("x", "z")], gtol = 1e-12)
    curve <- predict(fit, c(0.5, 1))
    answer <- list(terms = "x + z", coef = unname(fit$coef), cov = fit$var, llf = fit$loglik,
                   times = curve[, 1], risk = curve[, 2])
  }
  answers[[case]] <- c(list(data = as.list(d[c("entry", "exit", "status", "x", "z", "s")])), answer)
}
jsonlite::write_json(answers, "fine_gray.json", digits = 10, auto_unbox = TRUE)
