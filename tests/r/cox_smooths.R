# Smooths in a Cox model, by mgcv: with family cox.ph, and for late entry and effects in time
# by the Poisson model that has a rate for each event time. Both use Breslow's rule for ties.
# Run from the project's root: Rscript tests/r/cox_smooths.R
library(mgcv)
library(survival)
set.seed(15)
n <- 260
d <- data.frame(x = round(runif(n, -2, 2), 2), z = round(rnorm(n), 2), v = round(runif(n, 0, 2), 2),
                b = rbinom(n, 1, 0.5), f = factor(sample(c("p", "q"), n, TRUE)),
                g = factor(sprintf("g%02d", sample(12, n, TRUE))), h = sample(2, n, TRUE),
                o = round(runif(n, -0.3, 0.3), 1))
eta <- with(d, sin(1.7 * x) + 0.3 * z^2 + 0.4 * (f == "q") * x + rnorm(12, 0, 0.5)[g] + o)
onset <- rweibull(n, ifelse(d$b == 1, 2.2, 0.9), 12 * exp(-eta / 1.5))
end <- runif(n, 2, 30)
d$time <- ceiling(pmin(onset, end))
d$event <- as.integer(onset <= end)
d$entry <- ifelse(runif(n) < 0.3, floor(d$time / 2), 0)
d$fine <- round(pmin(onset, end), 3) + 0.001
new <- data.frame(x = c(-1, 0.5, 1.5), z = c(0, 1, -1), v = c(0.5, 1, 1.5), b = c(0, 1, 1),
                  f = c("p", "q", "q"), g = c("g01", "g02", "g03"), h = c(1, 2, 1), o = 0)
exact <- gam.control(epsilon = 1e-10, newton = list(conv.tol = 1e-9))
contrast <- function(fit, rows) list(ratio = drop(rows %*% coef(fit)),
                                     ratio_se = sqrt(diag(rows %*% vcov(fit) %*% t(rows))))

# With strata, the curve that mgcv 1.8-41 predicts in the first is not Breslow's, so add it up here.
breslow <- function(fit, rows) {
  columns <- predict(fit, d, type = "lpmatrix")
  found <- sapply(1:nrow(new), function(i) {
    gaps <- sweep(columns, 2, rows[i, ])
    risk <- exp(drop(gaps %*% coef(fit))) * (d$h == new$h[i])
    members <- outer(d$time[d$h == new$h[i] & d$event == 1 & d$time <= 6], d$time, "<=")
    jumps <- 1 / drop(members %*% risk)
    slope <- jumps^2 %*% members %*% (risk * gaps)
    exp(-sum(jumps)) * c(1, sqrt(sum(jumps^2) + slope %*% vcov(fit) %*% t(slope)))
  })
  list(fit = found[1, ], se.fit = found[2, ])
}
plain <- function(ours, theirs, time = "time", strata = FALSE, sp = NULL) {
  response <- if (strata) sprintf("cbind(%s, h)", time) else time
  fit <- gam(as.formula(paste(response, "~", theirs)), cox.ph(), d, weights = event,
             method = "REML", sp = sp, control = exact)
  new[[time]] <- 6
  rows <- predict(fit, new, type = "lpmatrix")
  curve <- if (strata) breslow(fit, rows) else predict(fit, new, type = "response", se.fit = TRUE)
  c(list(formula = sprintf("Surv(%s, event) ~ %s", time, ours), sp = I(as.numeric(sp)),
         edf = sum(fit$edf), llf = as.numeric(logLik(fit)),
         survival = unname(c(curve$fit)), survival_se = unname(c(curve$se.fit))),
    contrast(fit, sweep(rows[-1, ], 2, rows[1, ])))
}
cr <- function(terms) gsub("\\bs\\(([a-z]+)", "s(\\1, bs = 'cr'", terms)
same <- function(terms, ...) plain(terms, cr(terms), ...)
steady <- list(
  same("s(x) + b"), same("s(x) + s(z, k=6) + f", "fine"), same("s(x) + s(v)"),
  same("s(x) + s(z)", sp = c(30, 500)), same("te(x, z) + b"),
  same("te(x, v)", sp = c(5, 50)), same("s(x) + s(z) + ti(x, z)"),
  same("f + s(x, by=f)"), same("s(z) + s(x, by=v)"),
  plain("pspline(x) + b", "s(x, bs = 'ps') + b"),
  plain("s(x) + (1 | g)", "s(x, bs = 'cr') + s(g, bs = 're')"),
  plain("s(x) + b + strata(h)", "s(x, bs = 'cr') + b", strata = TRUE))

times <- sort(unique(d$time[d$event == 1]))
every <- survSplit(Surv(entry, time, event) ~ ., d, cut = times)
every <- transform(subset(every, time %in% times), set = factor(time))
knots <- list(x = quantile(unique(d$x), 0:4 / 4), time = quantile(times, 0:4 / 4))
timed <- function(ours, theirs) {
  fit <- gam(as.formula(paste("event ~ 0 + set +", theirs)), poisson, every, knots = knots,
             method = "REML", control = exact)
  at <- function(row, time) predict(fit, data.frame(row, time, set = "1", row.names = NULL),
                                    type = "lpmatrix")
  # The partial likelihood is the Poisson one, less what the fitted rates contribute.
  counts <- tapply(every$event, every$set, sum)
  c(list(formula = paste("Surv(entry, time, event) ~", ours),
         edf = sum(fit$edf) - length(times),
         llf = as.numeric(logLik(fit)) - sum(counts * log(counts) - counts)),
    contrast(fit, at(new[2, ], c(2, 6, 12)) - at(new[1, ], c(2, 6, 12))))
}
in_time <- list(
  timed("s(x, k=5) + z", "s(x, bs = 'cr', k = 5) + z"),
  timed("s(x, k=5) + s(interval_stop, by=b, k=5)",
        "s(x, bs = 'cr', k = 5) + s(time, by = b, bs = 'cr', k = 5)"),
  timed("s(interval_stop, by=v, k=5) + (1 | g)",
        "s(time, by = v, bs = 'cr', k = 5) + s(g, bs = 're')"),
  timed("te(interval_stop, x) + b", "te(time, x) + b"))
jsonlite::write_json(list(data = d, new = new, steady = steady, in_time = in_time),
                     "tests/r/cox_smooths.json", digits = I(9), auto_unbox = TRUE,
                     dataframe = "columns")
