# Additive models of small simulated cohorts, by mgcv's gam on split data.
# The answers are for tests/poisson/test_mgcv.py. Run from the project's root:
# Rscript tests/r/additive.R
library(mgcv)
set.seed(15)
n <- 400
people <- data.frame(
  x = round(runif(n, -2, 2), 2), z = round(rnorm(n), 2), skew = round(rlnorm(n, 0, 0.7), 2),
  dose = round(runif(n, 0, 2), 1), b = rbinom(n, 1, 0.5), g = factor(sample(letters[1:3], n, TRUE)),
  month = sample(12, n, TRUE), centre = factor(sample(LETTERS[1:15], n, TRUE)),
  age0 = round(runif(n, 40.1, 69.9), 1), year0 = round(runif(n, 1990.1, 2005.9), 1),
  late = round(runif(n, 0, 4) * rbinom(n, 1, 0.6), 2), count = sample(3, n, TRUE),
  o = round(runif(n, -0.5, 0.5), 2))
effect <- rnorm(15, sd = 0.5)
new <- people[1:5, ]
times <- c(0.7, 4.2, 8.6)
cuts <- 1:9
clocks <- list(age = list(origin = "age0", cuts = seq(40, 80, 4)),
               period = list(origin = "year0", cuts = seq(1990, 2016, 2)))

# A design is the true log hazard, the model, and how the data reach it.
design <- function(truth, terms, ...) list(truth = substitute(truth), terms = terms, ...)
designs <- list(
  baseline = design(sin(t / 1.5), "s(interval_mid)"),
  covariate = design(sin(2 * x), "factor(interval) + s(x) + b"),
  additive = design(cos(t / 2) + x^2 / 3 - z / 2, "s(interval_mid) + s(x) + s(z, k=6) + g"),
  straight = design(x / 2 - t / 10, "s(interval_mid) + s(x)"),
  no_effect = design(0 * t, "s(interval_mid) + s(x) + s(z)"),
  skewed = design(log(skew), "s(interval_mid, k=5) + s(skew, k=15)"),
  transformed = design(log(skew)^2 / 2 - log(t) / 3, "s(log(interval_mid)) + s(log(skew))"),
  p_splines = design(sin(t / 2) + sin(2 * x), "s(interval_mid, bs='ps', k=7) + s(x, bs='ps')"),
  cyclic = design(cos(month * pi / 6), "s(interval_mid) + s(month, bs='cc', k=8)"),
  centres = design(effect[centre] + x / 2, "s(interval_mid) + x + s(centre, bs='re')"),
  centres_curve = design(effect[centre] + sin(2 * x), "s(x) + s(centre, bs='re')"),
  equal_centres = design(x / 2, "s(interval_mid) + x + s(centre, bs='re')"),
  surface = design(x * z / 2 + cos(x), "s(interval_mid) + te(x, z)"),
  surface_in_time = design(sin(1.5 * x) * (1 - t / 6), "te(interval_mid, x) + b"),
  surface_sizes = design(x^2 * (t - 4) / 12, "te(interval_mid, x, k=c(4, 6))"),
  interaction = design(x * z / 2 + sin(x), "s(x) + s(z) + ti(x, z)",
                       start = c(1e3, 1e4, 1, 1e5)),
  interaction_in_time = design(sin(1.5 * x) * (1 - t / 6),
                               "s(interval_mid) + s(x) + ti(interval_mid, x)"),
  effect_in_time = design(x * cos(t / 2), "s(interval_mid) + s(interval_mid, by=x)"),
  treatment_in_time = design(b * sin(t / 1.5), "s(interval_mid) + s(interval_mid, by=b) + z"),
  varying_slope = design(dose * sin(2 * x) / 2, "s(interval_mid) + s(x, by=dose)"),
  baseline_by_level = design((g == "a") * sin(t / 1.5) - (g == "b") * t / 6,
                             "g + s(interval_mid, by=g) + x"),
  curve_by_level = design((g == "a") * x^2 / 2 + (g == "c") * x, "s(interval_mid) + g + s(x, by=g)"),
  surface_by_level = design((g == "a") * x * (1 - t / 4), "g + te(interval_mid, x, by=g, k=3)"),
  two_scales = design(sin((age0 + t) / 6) - t / 8, "s(interval_mid) + s(age_mid) + b",
                      scales = clocks["age"]),
  age_period = design(sin((age0 + t) / 7) * (year0 + t - 2000) / 8, "te(age_mid, period_mid)",
                      scales = clocks),
  effect_in_age = design(x * cos((age0 + t) / 7), "s(age_mid) + s(age_mid, by=x)",
                         scales = clocks["age"]),
  table = design(sin(t / 1.5) + dose^2 / 3, "s(interval_mid) + s(dose) + b", table = "dose + b"),
  table_of_scales = design(sin((age0 + t) / 6) + cos((year0 + t) / 3) / 2,
                           "s(age_mid) + s(period_mid) + b", scales = clocks, table = "b"),
  causes = design(sin(t / 1.5) + x^2 / 4, "cause + s(interval_mid, by=cause) + s(x, by=cause)",
                  causes = 1:2),
  causes_shared = design(sin(2 * x), "cause*b + s(interval_mid, by=cause) + s(x)", causes = 1:2),
  late_entry = design(sin(t / 1.5) + sin(2 * x), "s(interval_mid) + s(x)", entry = "late"),
  frequencies = design(sin(t / 1.5) + sin(2 * x), "s(interval_mid) + s(x)", freq_weights = "count"),
  offset = design(o + sin(2 * x), "s(interval_mid) + s(x) + offset(o)"),
  unpenalised = design(sin(2 * x), "s(interval_mid) + s(x, k=5, fx=TRUE)"),
  fixed = design(sin(t / 1.5) + sin(2 * x), "s(interval_mid) + s(x)", sp = c(20, 300)),
  partly_fixed = design(sin(t / 1.5) + sin(2 * x), "s(interval_mid) + s(x, sp=500)"),
  fixed_others = design(effect[centre] + x * cos(t / 2),
                        "s(interval_mid, by=x) + s(z, bs='ps') + s(centre, bs='re')",
                        sp = c(30, 5, 10)),
  fixed_surface = design(sin(1.5 * x) * (1 - t / 6), "te(interval_mid, x)", sp = c(3, 40)))

# Event times from a hazard that is constant in steps of 0.02. A second cause has a flat hazard.
follow <- function(d) {
  entry <- if (is.null(d$entry)) rep(0, n) else people$late
  grid <- seq(0.02, 10, 0.02)
  steps <- sapply(grid, function(t)
    0.02 * (t > entry + 0.01) * 0.12 * exp(eval(d$truth, c(people, t = t))))
  onset <- c(grid, Inf)[rowSums(t(apply(steps, 1, cumsum)) < rexp(n)) + 1]
  other <- if (is.null(d$causes)) Inf else round(entry + 0.01 + rexp(n, 0.08), 2)
  end <- pmin(round(runif(n, 5, 16), 1), 10)
  exit <- pmin(onset, other, end)
  status <- ifelse(exit == onset, 1, ifelse(exit == other, 2, 0))
  data.frame(entry = entry, exit = round(exit - 0.005 * (status > 0), 3), status = status)
}

middle <- function(time, breaks) {
  j <- findInterval(time, breaks, left.open = TRUE)
  (breaks[j] + breaks[j + 1]) / 2
}
with_clocks <- function(rows, time, d, last) {
  rows$interval <- rows$interval_mid <- middle(time, c(0, cuts, last))
  for (name in names(d$scales)) rows[[paste0(name, "_mid")]] <-
    middle(rows[[d$scales[[name]]$origin]] + time, d$scales[[name]]$cuts)
  if (is.null(d$causes)) return(rows)
  rbind(cbind(rows, cause = factor(1, 1:2)), cbind(rows, cause = factor(2, 1:2)))
}

# A row for each piece between the cuts of all scales.
expand <- function(cohort, d) {
  if (!is.null(d$freq_weights)) cohort <- cohort[rep(1:n, cohort$count), ]
  edges <- lapply(seq_len(nrow(cohort)), function(i) {
    at <- round(c(cuts, unlist(lapply(d$scales, function(s) s$cuts - cohort[i, s$origin]))), 8)
    c(cohort$entry[i], sort(unique(at[at > cohort$entry[i] & at < cohort$exit[i]])), cohort$exit[i])
  })
  rows <- cohort[rep(seq_along(edges), lengths(edges) - 1), ]
  rows$exposure <- unlist(lapply(edges, diff))
  rows$stop <- unlist(lapply(edges, `[`, -1))
  rows <- with_clocks(rows, rows$stop - rows$exposure / 2, d, max(cohort$exit))
  rows$d <- (rows$stop == rows$exit) * (rows$status == if (is.null(d$causes)) 1 else rows$cause)
  if (is.null(d$table)) return(rows)
  keys <- paste(c(d$table, paste0(c("interval", names(d$scales)), "_mid")), collapse = " + ")
  aggregate(as.formula(paste("cbind(d, exposure) ~", keys)), rows, sum)
}

answers <- lapply(designs, function(d) {
  outcome <- follow(d)
  rows <- expand(cbind(people, outcome), d)
  # mgcv's default basis is the thin plate spline, so ask for the cubic one.
  terms <- gsub("\\bs\\(((?:(?!bs=)[^()]|\\([^()]*\\))*)\\)", "s(\\1, bs='cr')", d$terms, perl = TRUE)
  # gam reads only one offset, so the log exposure joins any that the model has.
  if (!grepl("offset", terms)) terms <- paste(terms, "+ offset(0)")
  terms <- sub("offset(", "offset(log(exposure) + ", terms, fixed = TRUE)
  search <- function(...) gam(as.formula(paste("d ~", terms)), poisson, rows, method = "REML",
                              sp = d$sp, control = list(newton = list(conv.tol = 1e-8)), ...)
  fit <- search()
  if (!is.null(d$start)) {  # REML has two peaks here, and gam's own start leads to the lower
    first <- fit$gcv.ubre
    fit <- search(in.out = list(sp = d$start, scale = 1))
    stopifnot(fit$gcv.ubre < first - 0.4)
  }
  # One search ends in a "step failure", so make sure that each has reached its maximum.
  stopifnot(fit$converged, abs(c(0, fit$outer.info$grad)) < 0.005)
  at <- cbind(new[rep(1:5, each = 3), ], time = times, exposure = 1)
  at <- with_clocks(at, at$time, d, max(outcome$exit))
  curve <- predict(fit, at, se.fit = TRUE)
  tests <- summary(fit)$s.table
  c(d[-1], list(
    exit = outcome$exit, status = outcome$status, edf = sum(fit$edf),
    llf = sum(rows$d * log(fitted(fit) / rows$exposure) - fitted(fit)),
    smooths = data.frame(label = rownames(tests), edf = tests[, "edf"], ref_df = tests[, "Ref.df"],
                         pvalue = tests[, "p-value"], row.names = NULL),
    log_hazard = as.vector(curve$fit), se = as.vector(curve$se.fit)))
})
jsonlite::write_json(list(people = people, cuts = cuts, times = times, designs = answers),
                     "tests/r/additive.json", digits = I(7), auto_unbox = TRUE, dataframe = "columns")
