# Smooth terms with their smoothing parameters fixed, by mgcv's gam on the split veteran data.
# Agreement shows that knots, penalties, their scaling and the constraints are the same.
# The answers are for tests/formula/test_smooths.py. Run from the project's root:
# Rscript tests/r/smooth_terms.R
library(mgcv)
library(survival)
cuts <- c(10, 25, 45, 70, 100, 150, 250, 400)
edges <- c(0, cuts, max(veteran$time))
rows <- survSplit(Surv(time, status) ~ ., veteran, cut = cuts, episode = "j")
rows$interval_mid <- (edges[rows$j] + edges[rows$j + 1]) / 2
rows$celltype <- factor(as.character(rows$celltype))
rows$grade <- ordered(rows$trt)

# Each case is our formula's terms; mgcv's, if they differ; and its knots.
case <- function(ours, theirs = ours, knots = NULL) list(ours = ours, theirs = theirs, knots = knots)
cases <- list(
  case("s(age, bs='cr', sp=20) + s(interval_mid, bs='cr', k=6, sp=3)"),
  case("s(log(diagtime), bs='cr', k=3, sp=2)"),
  case("s(age, bs='ps', sp=5)"),
  case("s(age, bs='ps', k=7, m=c(1, 1), sp=5)"),
  case("s(age, bs='ps', k=9, m=3, sp=5)"),
  case("s(age, bs='cc', k=6, sp=5)"),
  case("s(age, bs='cc', k=6, sp=5, knots=c(30, 90))", "s(age, bs='cc', k=6, sp=5)", list(age = c(30, 90))),
  case("s(age, bs='ps', k=6, sp=5, knots=c(30, 90))", "s(age, bs='ps', k=6, sp=5)", list(age = c(30, 90))),
  case("s(age, sp=5, knots=c(45, 55, 60, 70))", "s(age, bs='cr', k=4, sp=5)", list(age = c(45, 55, 60, 70))),
  case("s(age, bs='cr', k=4, fx=TRUE)"),
  case("s(interval_mid, bs='cr', k=5, by=karno, sp=9000)"),
  case("karno + s(interval_mid, k=5, by=karno, sp=9000)", "s(interval_mid, bs='cr', k=5, by=karno, sp=9000)"),
  case("age + s(age, sp=20)", "s(age, bs='cr', sp=20)"),
  case("celltype + s(age, bs='cr', k=5, by=celltype, sp=4)"),
  case("factor(trt) + s(age, k=5, sp=9) + s(age, k=5, by=ordered(trt), sp=4)",
       "grade + s(age, bs='cr', k=5, sp=9) + s(age, bs='cr', k=5, by=grade, sp=4)"),
  case("te(age, karno, sp=c(2, 7))"),
  case("te(interval_mid, age, k=c(4, 6), sp=c(2, 7))"),
  case("te(interval_mid, age, bs=c('ps', 'cc'), sp=c(2, 7))"),
  case("te(interval_mid, age, karno, k=3, sp=c(2, 7, 1))"),
  case("te(interval_mid, age, k=3, by=karno, sp=c(2000, 700))"),
  case("factor(trt) + te(age, karno, k=3, by=factor(trt), sp=c(2, 7))"),
  case("ti(interval_mid, sp=3) + ti(age, sp=1) + ti(interval_mid, age, sp=c(2, 7))"),
  case("ti(interval_mid, diagtime, bs='ps', sp=c(2, 7))"),
  case("ti(age, celltype, bs=c('cr', 're'), sp=c(2, 7))", "ti(age, celltype, bs=c('cr', 're'), k=c(5, 4), sp=c(2, 7))"),
  case("s(celltype, bs='re', sp=8)"),
  case("s(celltype, by=karno, bs='re', sp=8000)"),
  case("s(celltype, factor(trt), bs='re', sp=8)", "s(celltype, grade, bs='re', sp=8)"))

answers <- lapply(cases, function(one) {
  formula <- as.formula(paste("status ~ offset(log(time - tstart)) +", one$theirs))
  fit <- gam(formula, poisson, rows, knots = one$knots, control = gam.control(epsilon = 1e-12))
  log_rate <- fit$linear.predictors - log(rows$time - rows$tstart)
  list(terms = one$ours, edf = sum(fit$edf), llf = sum(rows$status * log_rate - fitted(fit)))
})
jsonlite::write_json(answers, "tests/r/smooth_terms.json", auto_unbox = TRUE, digits = 10, pretty = TRUE)
