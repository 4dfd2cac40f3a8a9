# Random effects of many groups, by mgcv's gam on split data.
# The answers are for tests/poisson/test_random_effects.py. Run from the project's root:
# Rscript tests/r/random_effects.R
library(mgcv)
library(survival)
options(warn = 2)
set.seed(7)
n <- 1000
people <- data.frame(g = sample(60, n, TRUE), h = sample(52, n, TRUE), x = round(runif(n, -2, 2), 2))
people$region <- (people$g - 1) %/% 6
rate <- with(people, exp(-1.6 + sin(1.5 * x) / 2 + rnorm(60, sd = 0.5)[g] + rnorm(52, sd = 0.4)[h] +
                           rnorm(10, sd = 0.4)[region + 1]))
onset <- round(rexp(n, rate), 3) + 0.001
people$t <- pmin(onset, 6)
people$d <- as.integer(onset < 6)
split <- survSplit(Surv(t, d) ~ ., people, cut = c(2, 4), episode = "interval")
for (name in c("g", "h", "region", "interval")) split[[name]] <- factor(split[[name]])
split$y <- split$t - split$tstart

models <- list(
  one = d ~ interval + x + s(g, bs = "re"),
  crossed = d ~ interval + s(x, bs = "cr") + s(g, bs = "re") + s(h, bs = "re"),
  nested = d ~ interval + x + s(region, bs = "re") + s(g, bs = "re"))
answers <- lapply(models, function(formula) {
  fit <- gam(formula, poisson, split, offset = log(y), method = "REML",
             control = gam.control(epsilon = 1e-10, newton = list(conv.tol = 1e-9)))
  invisible(capture.output(sd <- gam.vcomp(fit)))
  sd <- sd[rownames(sd) != "s(x)", , drop = FALSE]
  new <- split[split$interval == 1, ][1:4, ]
  own <- predict(fit, new, se.fit = TRUE)
  typical <- predict(fit, new, se.fit = TRUE, exclude = rownames(sd))
  effects <- grep("s(g)", names(coef(fit)), fixed = TRUE)
  list(llf = sum(split$d * log(fitted(fit) / split$y) - fitted(fit)), edf = sum(fit$edf),
       variance = unname(sd^2), effects = unname(coef(fit)[effects]),
       errors = unname(sqrt(diag(fit$Vp))[effects]),
       own = unname(cbind(own$fit, own$se.fit)),
       typical = unname(cbind(typical$fit, typical$se.fit)))
})
jsonlite::write_json(list(people = as.list(people), answers = answers),
                     "tests/r/random_effects.json", digits = 9, auto_unbox = TRUE)
