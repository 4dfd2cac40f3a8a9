# What plot(cox.zph()) draws. Run from the project's root: Rscript tests/r/schoenfeld_plot.R
library(survival)

drawn <- function(formula, transform, term, ...) {
  test <- cox.zph(coxph(formula, veteran), transform, ...)
  seen <- list()
  record <- function(x, y, ...) seen[[length(seen) + 1]] <<- c(y)[seq(1, 40, 13)]
  draw <- getS3method("plot", "cox.zph")
  environment(draw) <- list2env(list(lines = record), parent = environment(draw))
  draw(test, var = term)
  list(curve = seen[[1]], upper = seen[[2]], lower = seen[[3]],
       residuals = unname(quantile(test$y[, term], na.rm = TRUE)))
}

pdf(NULL)
full <- Surv(time, status) ~ karno + celltype + age
answers <- list(
  km = drawn(full, "km", "karno"),
  factor = drawn(full, "km", "celltype"),
  level = drawn(full, "identity", "celltypesmallcell", terms = FALSE),
  log = drawn(full, "log", "age"),
  strata = drawn(Surv(time, status) ~ karno + strata(celltype), "rank", "karno")
)
jsonlite::write_json(answers, "tests/r/schoenfeld_plot.json", digits = 12, pretty = TRUE)
