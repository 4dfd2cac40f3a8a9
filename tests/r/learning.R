# Values of terms that learn from the data, on rows repeated by their weights.
# Run from this folder: Rscript learning.R
library(splines)
x0 <- c(3.5, 1, 8, 2, 13, 5, 5, 21, 9.25, 4, 17, 6)
w <- c(1, 3, 1, 2, 1, 4, 1, 1, 2, 1, 5, 1)
x <- rep(x0, w)
first <- cumsum(w)
new <- c(-2, 1, 7.5, 21, 30)
plain <- c(
  "x - mean(x)", "x - mean(x, trim=0.2)", "x - median(x, na.rm=TRUE)", "x / sd(x)", "x / var(x)",
  "x / IQR(x)", "x / mad(x)", "x / sum(x)", "x / length(x)", "x - min(x)", "x / max(x, 50)",
  "x - mean(x[x > 4])", "x - weighted.mean(x, x)", "x / diff(range(x))",
  "ave(x, x > 5)", "ave(x, x > 5, x > 2, FUN=median)", "poly(x, log(x), degree=2)",
  "poly(x, log(x), sqrt(x), degree=2, raw=TRUE)",
  sprintf("x - quantile(x, probs=%s, type=%d)", rep(c(0.3, 0.5, 13 / 23), 9), rep(1:9, each = 3)),
  "cut(x, 3, labels=FALSE)", "cut(x, 4, labels=FALSE, right=FALSE)",
  "cut(x, quantile(x), include.lowest=TRUE, labels=FALSE)",
  "cut(x, c(21, 1, 5), FALSE, TRUE, FALSE)", "as.numeric(factor(x))",
  "scale(x)", "scale(x, center=FALSE)", "scale(x, 5, 2)", "scale(x, scale=FALSE)",
  "poly(x, 3, raw=TRUE)"
)
curves <- c(
  "poly(x, 3)", "bs(x)", "bs(x, df=5)", "bs(x, knots=6, degree=1)", "bs(x, df=5, intercept=TRUE)",
  "bs(x, df=4, degree=2, Boundary.knots=c(2, 17))", "ns(x, 3)", "ns(x, knots=6)",
  "ns(x, df=3, Boundary.knots=c(2, 17))", "ns(x, df=4, intercept=TRUE)",
  "ns(x, knots=quantile(x, c(0.35, 0.65)), Boundary.knots=quantile(x, c(0.05, 0.95)))"
)
answer <- function(term) {
  value <- eval(str2lang(term))
  rows <- unname(as.matrix(unclass(value))[first, , drop = FALSE])
  if (term %in% curves) rows <- rbind(rows, unname(unclass(predict(value, new))[, ]))
  rows
}
terms <- suppressWarnings(sapply(c(plain, curves), answer, simplify = FALSE))
jsonlite::write_json(list(x = x0, w = w, new = new, terms = terms), "learning.json", digits = NA)
