# Fit one model with R's survival or mgcv package and record the cost. peers.py starts this script.
library(survival)
job <- jsonlite::fromJSON(commandArgs(trailingOnly = TRUE)[1])

input <- file(job$data, "rb")
people <- as.data.frame(sapply(job$columns, \(name) readBin(input, "double", job$size), simplify = FALSE))
close(input)
for (name in names(job$levels)) {
  people[[name]] <- structure(as.integer(people[[name]]) + 1L, levels = job$levels[[name]], class = "factor")
}

covariates <- "x1 + x2 + x3 + x4 + x5 + sex + smoker + region"
survival_formula <- as.formula(paste("Surv(time, event) ~", covariates))
bands <- function(x, cuts) tcut(x, c(0, cuts, 1e4), labels = as.character(c(0, cuts)))
estimates <- function(fit) list(coef = coef(fit), se = sqrt(diag(vcov(fit))))
# Dropping the near-tie correction is the quickest documented setting; these data do not need it.
control <- coxph.control(timefix = FALSE)

numbered <- function(values, se) list(coef = setNames(c(values), paste0("place", seq_along(values))), se = c(se))

split_glm <- function(data) {
  rows <- survSplit(Surv(time, event) ~ ., data, cut = job$cuts, episode = "interval")
  rows$interval <- factor(rows$interval - 1)
  if (job$model == "second-scale") {
    rows[c("tstart", "time")] <- rows[c("tstart", "time")] + rows$age0
    rows <- survSplit(Surv(tstart, time, event) ~ ., rows, cut = job$age_cuts, episode = "age")
    rows$age <- factor(c(0, job$age_cuts)[rows$age])
  }
  rates <- as.formula(paste("event ~", gsub("C\\((\\w+)\\)", "\\1", job$terms)))
  glm(rates, poisson, rows, offset = log(time - tstart), model = FALSE)
}

fits <- list(
  pyears = function(data) {
    data$interval <- bands(numeric(nrow(data)), job$cuts)
    scales <- NULL
    if (job$model == "scales") {
      data$age <- bands(data$age0, job$age_cuts)
      data$period <- bands(data$year0, job$period_cuts)
      scales <- "+ age + period"
    }
    by <- as.formula(paste("Surv(time, event) ~ interval + sex + smoker + region", scales))
    cells <- pyears(by, data, scale = 1, data.frame = TRUE)$data
    cells$smoker <- as.numeric(as.character(cells$smoker))
    rates <- as.formula(paste("event ~ interval * sex + smoker + region", scales))
    estimates(glm(rates, poisson, cells, offset = log(pyears), model = FALSE))
  },
  survSplit = function(data) {
    fit <- split_glm(data)
    if (job$model != "pwe-predict") return(estimates(fit))
    # The log cumulative hazard of a few people, with its error by the delta method.
    widths <- pmax(diff(pmin(c(0, job$cuts, Inf), job$horizon)), 0)
    found <- sapply(seq_len(job$compared), \(person) {
      rows <- data[rep(person, length(widths)), ]
      rows$interval <- factor(seq_along(widths) - 1)
      x <- model.matrix(delete.response(terms(fit)), rows)
      parts <- c(widths * exp(x %*% coef(fit)))
      slope <- colSums(parts * x) / sum(parts)
      c(log(sum(parts)), sqrt(slope %*% vcov(fit) %*% slope))
    })
    numbered(found[1, ], found[2, ])
  },
  bam = function(data) {
    rows <- survSplit(Surv(time, event) ~ ., data, cut = job$cuts, episode = "interval")
    edges <- c(0, job$cuts, max(data$time))
    mids <- (head(edges, -1) + edges[-1]) / 2
    rows$interval_mid <- mids[rows$interval]
    rows$log_time <- log(rows$time - rows$tstart)
    rates <- as.formula(paste("event ~", gsub("(s\\([^)]*)", "\\1, bs = 'cr'", job$terms)))
    # Left alone, bam would place its knots among the rounded values, and so fit another model.
    at <- seq(0, 1, length.out = if (grepl("te(", job$terms, fixed = TRUE)) 5 else 10)
    knots <- lapply(list(interval_mid = mids, x1 = data$x1, x2 = data$x2), quantile, at, names = FALSE)
    fit <- mgcv::bam(rates, poisson, rows, offset = log_time, knots = knots, discrete = TRUE)
    found <- predict(fit, as.data.frame(job$places), se.fit = TRUE, discrete = FALSE)
    numbered(found$fit, found$se.fit)
  },
  coxph = function(data) estimates(coxph(survival_formula, data, control = control, y = FALSE)),
  survfit = function(data) {
    fit <- coxph(survival_formula, data, control = control, model = TRUE)
    found <- summary(survfit(fit, head(data, job$compared)), times = job$horizon)
    numbered(log(-log(found$surv)), found$std.err / found$surv / -log(found$surv))
  },
  coxph.fit = function(data) {
    x <- model.matrix(as.formula(paste("~", covariates)), data)[, -1]
    fit <- coxph.fit(x, Surv(data$time, data$event), strata = NULL, offset = NULL, init = NULL,
      control = control, weights = NULL, method = "efron", rownames = NULL, resid = FALSE)
    list(coef = fit$coefficients, se = sqrt(diag(fit$var)))
  }
)

linux <- file.exists("/proc/self/clear_refs")
resident <- function(field) {
  if (!linux) return(NA_real_)
  as.numeric(gsub("\\D", "", grep(field, readLines("/proc/self/status"), value = TRUE))) * 1.024e-3
}

work <- fits[[job$program]]
invisible(suppressWarnings(work(head(people, job$few))))
invisible(gc())
if (linux) cat("5", file = "/proc/self/clear_refs")
before <- resident("VmRSS")
elapsed <- cpu <- numeric()
while (length(cpu) < job$repeats && sum(cpu) < job$budget) {
  spent <- system.time(fit <- work(people))
  elapsed <- c(elapsed, spent[["elapsed"]])
  cpu <- c(cpu, spent[["user.self"]] + spent[["sys.self"]])
  if (length(cpu) == 1) peak <- resident("VmHWM")
}
result <- list(
  elapsed = min(elapsed), cpu = min(cpu), extra = peak - before, peak = peak,
  names = gsub("[()]", "", names(fit$coef)), coef = unname(fit$coef), se = unname(fit$se)
)
jsonlite::write_json(result, job$result, auto_unbox = TRUE, digits = NA, na = "string")
