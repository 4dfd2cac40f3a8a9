# Twins' concordance by inverse weighting, with survfit for the curves of censoring, numerical
# integration for the tetrachoric correlation, and the delete-one jackknife over pairs.
# Run from this folder: Rscript twin_concordance.R
library(survival)
set.seed(17)
simulate <- function(n, r, zyg, apart) {
  shared <- rnorm(n) * sqrt(r)
  liability <- c(shared, shared) + rnorm(2 * n) * sqrt(1 - r)
  onset <- qweibull(pnorm(liability), 3, 85)
  death <- rweibull(2 * n, 5, 95)
  end <- pmin(rep(runif(n, 30, 140), 2), if (apart) rexp(2 * n, 1 / 250) else Inf)
  age <- pmin(onset, death, end)
  status <- ifelse(age == end, 0, ifelse(age == onset, 1, 2))
  data.frame(pair = paste0(zyg, 1:n), zyg, age = ceiling(age), status)
}
uncensored <- function(age, censored) { # just before an age; events come first in a tie
  fit <- survfit(Surv(age - 0.25 * !censored, censored) ~ 1)
  function(t) stepfun(fit$time, c(1, fit$surv))(t - 0.5)
}
measures <- function(age, status, t, apart) {
  G <- uncensored(c(age), c(status == 0))
  first <- pmin(age[, 1], age[, 2])
  last <- pmax(age[, 1], age[, 2])
  seen <- G(last)
  if (apart) {
    H <- uncensored(first, rowSums(status == 0 & age == first) > 0)
    seen <- seen * H(first) / G(first)
  }
  p <- sum(1 / G(age[status == 1 & age <= t])) / length(age)
  q <- sum(1 / seen[rowSums(status == 1) == 2 & last <= t]) / nrow(age)
  h <- qnorm(p)
  both <- function(r) {
    integrate(function(x) dnorm(x) * pnorm((h - r * x) / sqrt(1 - r^2)), -Inf, h, rel.tol = 1e-11)$value
  }
  r <- uniroot(function(r) both(r) - q, c(-0.9, 0.99), tol = 1e-12)$root
  c(risk = p, casewise = q / p, pairwise = q / (2 * p - q), recurrence_ratio = q / p^2, tetrachoric = r)
}
answers <- list()
for (censoring in c("together", "apart")) {
  apart <- censoring == "apart"
  twins <- rbind(simulate(300, 0.4, "DZ", apart), simulate(300, 0.7, "MZ", apart))
  table <- NULL
  for (zyg in c("DZ", "MZ")) for (t in c(65, 80)) {
    age <- matrix(twins$age[twins$zyg == zyg], ncol = 2)
    status <- matrix(twins$status[twins$zyg == zyg], ncol = 2)
    n <- nrow(age)
    estimate <- measures(age, status, t, apart)
    without <- sapply(1:n, function(i) measures(age[-i, ], status[-i, ], t, apart))
    jackknife <- sqrt((n - 1) / n * rowSums((without - rowMeans(without))^2))
    table <- rbind(table, data.frame(zygosity = zyg, time = t, measure = names(estimate), estimate, jackknife))
  }
  answers[[censoring]] <- list(twins = as.list(twins), table = as.list(table))
}
jsonlite::write_json(answers, "twin_concordance.json", digits = 12)
