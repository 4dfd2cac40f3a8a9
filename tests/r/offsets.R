# Writes offsets.json, the reference values for tests/poisson/test_offsets.py.
# Run from this folder: Rscript offsets.R
table <- expand.grid(age = c("a", "b", "c", "d"), x = 0:1, stringsAsFactors = FALSE)
table$d <- c(7, 12, 25, 31, 15, 14, 41, 38)
table$py <- c(2100.5, 1800.25, 1420, 730.75, 1950, 1210.5, 1100, 420.25)
table$rate <- c(0.003, 0.008, 0.015, 0.05)
table$width <- c(10, 5, 5, 20)
table <- within(table, {
  n <- py / width; expected <- py * rate; lpy <- log(py); lk <- log(py / 1000)
  rounded <- round(lpy, 2); lexp <- log(expected); t0 <- seq_along(py); t1 <- t0 + py
})

offsets <- c(
  "offset(log(py))", "offset(log(py/1000))", "offset(log(py) - log(1000))", "offset(log(12*py))",
  "offset(lpy)", "offset(lk)", "offset(rounded)", "offset(I(log(py)))", "offset(-log(1/py))",
  "offset(log(py + 0.001))", "offset(log(expected))", "offset(log(expected/100))", "offset(lexp)",
  "offset(log(py*rate))", "offset(log(py) + log(rate))", "offset(log(py)) + offset(log(rate))",
  "offset(log(rate)) + offset(log(py/1e5))", "offset(log(n*width))",
  "offset(log(n)) + offset(log(width))", "offset(log(t1 - t0))"
)
fits <- sapply(offsets, simplify = FALSE, function(offset) {
  fit <- glm(paste("d ~ age + x +", offset), poisson, table, control = list(epsilon = 1e-13))
  list(coef = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))), deviance = deviance(fit),
       null = fit$null.deviance, pearson = unname(residuals(fit, "pearson")),
       drop1 = drop1(fit, test = "LRT")$LRT[-1])
})
jsonlite::write_json(list(table = as.list(table), fits = fits), "offsets.json", digits = 13,
                     auto_unbox = TRUE)
