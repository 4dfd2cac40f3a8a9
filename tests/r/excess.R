# The excess hazard on mgus2, by direct maximisation and by a GLM with its own link.
# Run from the repository's root: Rscript tests/r/excess.R
library(survival)
m <- mgus2
m$stop <- m$futime / 12
m$start <- ifelse(m$id %% 3 == 0, m$stop / 4, 0)
m$b <- 0.025 * exp(0.085 * (m$age + m$stop - 70))
m$w <- 1 + m$id %% 2
s <- survSplit(Surv(start, stop, death) ~ ., m, cut = c(1, 5, 10), episode = "k")
s$y <- s$stop - s$start
X <- model.matrix(~ factor(k) + sex + I(age - 70), s)
offset <- 0.1 * (s$id %% 4)

rate <- function(p) exp(drop(X %*% p) + offset)
llf <- function(p) sum(s$w * (s$death * log(s$b + rate(p)) - s$y * rate(p)))
scores <- function(p) X * (s$w * rate(p) * (s$death / (s$b + rate(p)) - s$y))
score <- function(p) colSums(scores(p))
control <- list(fnscale = -1, reltol = 1e-15, maxit = 2000, ndeps = rep(1e-5, 6))
top <- optim(c(-3, rep(0, 5)), llf, score, method = "BFGS", control = control)
bread <- solve(-optimHess(top$par, llf, score, control = control))
meat <- crossprod(rowsum(scores(top$par), s$dxyr))
profile <- function(value) {
  whole <- function(p) append(p, value, 4)
  optim(top$par[-5], function(p) llf(whole(p)), function(p) score(whole(p))[-5],
        method = "BFGS", control = control[1:3])$value - top$value + qchisq(0.95, 1) / 2
}
limits <- sapply(c(-1, 1), function(side)
  uniroot(profile, sort(top$par[5] + c(0, side)), tol = 1e-9)$root)

s$expected <- s$y * 0.025 * exp(0.085 * (s$age + s$start - 70))
s$old <- s$age > 70
cells <- aggregate(cbind(d = death, y, expected) ~ k + sex + old, s, sum)
family <- poisson()
family$linkfun <- function(mu) log(mu - cells$expected)
family$linkinv <- function(eta) cells$expected + exp(eta)
family$initialize <- expression({n <- rep(1, nobs); mustart <- pmax(y, cells$expected) + 1})
tight <- glm.control(1e-14, 500)
g <- glm(d ~ factor(k) + sex + offset(log(y)), family, cells, control = tight)
null <- glm(d ~ 1 + offset(log(y)), family, cells, control = tight)

jsonlite::write_json(list(
  people = list(params = top$par, llf = top$value, bse = sqrt(diag(bread)),
                clustered = sqrt(diag(bread %*% meat %*% bread)), male_profile = limits),
  table = list(cells = cells, params = unname(coef(g)), fitted = unname(fitted(g)),
               deviance = deviance(g), null_deviance = deviance(null),
               pearson = sum(residuals(g, "pearson")^2))
), "tests/r/excess.json", digits = 12, auto_unbox = TRUE, dataframe = "columns")
