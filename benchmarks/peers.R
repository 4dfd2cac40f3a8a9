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
    rows <- survSplit(Surv(time, event) ~ ., data, cut = job$cuts, episode = "interval")
    rows$interval <- factor(rows$interval - 1)
    rates <- as.formula(paste("event ~ interval +", covariates))
    estimates(glm(rates, poisson, rows, offset = log(time - tstart), model = FALSE))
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
    list(coef = setNames(c(found$fit), paste0("place", seq_along(found$fit))), se = c(found$se.fit))
  },
  coxph = function(data) estimates(coxph(survival_formula, data, control = control, y = FALSE)),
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
invisible(suppressWarnings(work(head(people, job$warm_up))))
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
