# Expected and net survival for mgus2 against the US rates.
# Run from the repository's root: Rscript tests/r/net_survival.R
suppressMessages({
  library(survival)
  library(relsurv)
  library(jsonlite)
})

years <- c(1, 2, 5, 10)
people <- transform(
  mgus2,
  days = futime * 365.25 / 12,
  age_days = age * 365.25,
  diagnosed = as.Date(paste0(dxyr, "-01-01")),
  gender = ifelse(sex == "M", "male", "female")
)

# survexp.us moves to the next year's rates on each birthday. An ordinary table does on 1 January.
rates <- survexp.us
attr(rates, "type")[attr(rates, "type") == 4] <- 3

expected <- survexp(
  ~ sex, people, times = years * 365.25, ratetable = rates,
  rmap = list(age = age_days, year = diagnosed, sex = gender)
)
net <- summary(
  rs.surv(
    Surv(days, death) ~ sex, people, ratetable = rates, method = "pohar-perme",
    rmap = list(age = age_days, year = diagnosed, sex = gender), add.times = years * 365.25
  ),
  times = years * 365.25
)

write_json(
  list(years = years, expected = c(expected$surv), net = net$surv, se = net$std.err),
  "tests/r/net_survival.json", digits = 10, pretty = TRUE
)
