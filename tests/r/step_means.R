# Writes step_means.json: restricted means and standardised curves from survfit. Run in this folder.
library(survival)
d <- transform(veteran, w = 1 + (age %% 4) / 2, entry = ifelse(age %% 3 == 0, time / 4, 0),
               family = age %% 20, cause = status * (1 + diagtime %% 2))
means <- function(fit) unname(summary(fit, rmean = 365)$table[, c("rmean", "se(rmean)")])

# R's own error of a restricted mean is Greenwood's even with weights, so the jackknife is taken
# from each row's influence on the area.
jackknife <- function(fit, cluster, columns = NULL) {
  moves <- residuals(fit, times = 365, type = "rmst", collapse = FALSE, weighted = TRUE)
  moves <- matrix(moves, nrow(d))
  if (!is.null(columns)) moves <- moves[, columns]
  error <- function(sign) sqrt(colSums(rowsum(moves * sign, cluster)^2))
  list(first = error(d$trt == 1), second = error(d$trt == 2), difference = error(2 * d$trt - 3))
}
weighted <- survfit(Surv(time, status) ~ trt, d, weights = w)
causes <- survfit(Surv(time, factor(cause)) ~ trt, d)

standardised <- function(fit, weights = rep(1, nrow(d))) {
  lapply(1:2, function(arm) {
    curves <- survfit(fit, transform(d, trt = arm), se.fit = FALSE)
    risks <- 1 - summary(curves, times = 100, extend = TRUE)$surv
    areas <- summary(curves, rmean = 150)$table[, "rmean"]
    c(weighted.mean(risks, weights), weighted.mean(areas, weights))
  })
}
answers <- list(
  plain = means(survfit(Surv(time, status) ~ trt, d)),
  late = means(survfit(Surv(entry, time, status) ~ trt, d)),
  weighted = means(weighted)[, 1],
  weighted_se = jackknife(weighted, seq_len(nrow(d))),
  clustered_se = jackknife(weighted, d$family),
  lost = unname(summary(causes, rmean = 365)$table[3:6, "rmean"]),
  lost_se = jackknife(causes, d$family, 2:3),
  cox = standardised(coxph(Surv(time, status) ~ trt + karno + age, d)),
  cox_strata = standardised(coxph(Surv(time, status) ~ trt + karno + strata(celltype), d)),
  cox_weighted = standardised(coxph(Surv(entry, time, status) ~ trt + karno, d, weights = w), d$w)
)
jsonlite::write_json(answers, "step_means.json", digits = 12, auto_unbox = TRUE)
