# Writes functions.json: what R makes of each expression, row by row. Run from this folder.
d <- data.frame(
  x = c(0.15, 2.5, -3.5, 1234.567, 0.285, 7), k = c(1L, 2L, 3L, 4L, 5L, 60L),
  p = c(0.1, 0.25, 0.5, 0.6, 0.75, 0.9), m = c(1, NA, 3, NA, 5, 0),
  b = c(TRUE, FALSE, TRUE, TRUE, FALSE, FALSE), g = c("a", "b", "C50", "a", "b", "C61"),
  s = c("1", "2", "10", "1", "2.5", "3"),
  doe = as.Date("2000-01-01") + c(0, 31, 400, 59, 1000, -12000),
  dox = as.Date("2004-01-01") + c(0, 1461, 2922, 5, 77, 3),
  dod = as.Date("2003-06-30") + c(0, NA, 900, NA, 4000, NA)
)
code <- trimws(strsplit(r"---(
log(k, 2); log(k, base = 10); log(base = 3, x = k); log(b + 1); log1p(b); exp(b); expm1(p)
round(x); round(x, 1); round(x, digits = 2); round(x, -1); signif(x, 2); signif(k, 1)
abs(x); ceiling(x); floor(x); trunc(x); sign(x); sqrt(k); sin(2 * pi * p); acos(p); atan2(x, k)
plogis(x); plogis(x, 1, scale = 2); qlogis(p); pnorm(x, sd = 2); qnorm(p, 1); lgamma(k)
pmin(x, k, p); pmax(x, k, 3, p); pmin(m, k); pmin(m, k, na.rm = TRUE); pmax(m, 2, na.rm = T)
ifelse(b, x, k); ifelse(m > 2, 1, 0); ifelse(is.na(m), 0, m); ifelse(test = b, no = 1, yes = x)
ifelse(b, "yes", g); ifelse(m > 2, "high", "low"); ifelse(b, g, 1); ifelse(k > 2, NA, k)
ifelse(k < 2, "a", ifelse(k < 4, "b", NA)); ifelse(k - 2, T, F)
as.integer(x); as.integer(b); as.numeric(s); as.double(k); as.integer(s); as.numeric(m > 1)
as.character(k); as.character(x); as.character(b); as.character(m); as.character(doe)
as.logical(k - 1); as.logical(m); as.logical(as.character(b)); as.numeric(as.character(factor(k)))
as.numeric(factor(g, levels = c("b", "a", "C61", "C50"))); as.integer(factor(k, c(60, 5:1)))
as.numeric(factor(k)); as.integer(relevel(factor(k), "3")); k > max(c(2, 3))
is.na(m); !is.na(m); is.finite(m); complete.cases(m, dod); is.na(m) | m > 2; !is.na(m) & m > 2
m > 2 & b; m > 2 | b; !(m > 2); xor(b, k > 2); xor(b, m); !b; !!b; !k > 2; !b & k > 2; !b | k > 2
x * !b; x * !b + 1; b == !b; 2 * !k > 2 & b; (!b) * x; !k %in% c(1, 2); -k^2; 2^-k; b + b
k %in% 2:4; k %in% c(1:2, 60); k %in% -1:2; k %in% 2^1:5; k %in% (2 * 1:2); k %in% 3; g %in% "a"
k %in% seq(1, 5, 2); k %in% seq(from = 0, to = 60, by = 20); k %in% seq(4); k %in% seq(5, 3)
k %in% seq(1, 5, length.out = 3); k %in% seq(2, by = 2, length.out = 2); k %in% rep(1:2, each = 2)
k %in% (c(1, 2) * 2); k == 2L; k == "2"; s == 1; s %in% c(1, 10); k %in% c("1", "60")
k %/% 2L; x %% 2; factor(k) == 2; factor(b, c(FALSE, TRUE), c("n", "y")) == "y"
ordered(g, levels = c("b", "a", "C61", "C50")) >= "a"; base::log(k); stats::qlogis(p)
findInterval(k, c(2, 4)); findInterval(k, 1:5, rightmost.closed = TRUE); findInterval(m, 0:2 * 2)
findInterval(k, c(1, 4), left.open = TRUE); findInterval(k, 2:4, all.inside = TRUE)
findInterval(k, c(1, 4), TRUE, left.open = TRUE); findInterval(p, seq(0, 1, by = 0.25))
paste(g, k); paste(g, b, m, sep = "-"); paste0("k", k); substr(g, 1, 2); nchar(g); toupper(g)
grepl("^C5", g); grepl("c", g, ignore.case = TRUE); startsWith(g, "C"); substr(k, 1, 1)
as.character(interaction(g, k))
k %in% unique(c(1, 1, 2)); findInterval(k, sort(c(4, 2))); findInterval(k, rev(c(4, 2)))
k / diff(range(k)); rowSums(cbind(x, k, b)); rowMeans(cbind(x, k))
as.numeric(dox - doe); as.numeric(doe); as.integer(dox - doe); as.numeric(dod - doe)
(dox - doe) / 365.25; (dox - doe) / 7; (dox - doe) / 30.44; (dox - doe) / 365.25 * 12
(dox - doe) * 12 / 365.25; (dox - doe) * (1 / 365.25); (dox - doe + 1) / 365; floor((dox - doe) / 365.25)
as.numeric((dox - doe) / 2); as.numeric(dox - doe, units = "weeks"); as.numeric(abs(doe - dox))
difftime(dox, doe, units = "days"); difftime(dox, doe, units = "weeks") / 52; difftime(dox, doe) / 360
dox - doe > 1500; 1461 >= dox - doe; doe > "2000-02-01"; doe >= as.Date("2000-02-01"); dod < dox
!is.na(dod) & dod <= dox; as.numeric(doe + 30); as.numeric(doe + k); as.numeric(dox - 365.25 * 4)
as.numeric(doe + (dox - doe) * 2); as.numeric(pmin(dox - doe, 1826)); as.numeric(pmin(dod, dox))
as.numeric(pmin(dod, dox, na.rm = TRUE) - doe); as.numeric(pmin(dox, as.Date("2005-12-31")))
as.numeric(ifelse(is.na(dod), dox, dod)); as.numeric(ifelse(b, dox - doe, 0))
as.numeric(as.Date(k, origin = "1960-01-01")); as.numeric(dox - as.Date("31/01/2000", "%d/%m/%Y"))
as.numeric(as.Date(as.character(doe))); as.numeric(format(doe, "%Y")); doe %in% as.Date("2000-01-01")
findInterval(doe, as.Date(c("2000-01-01", "2001-01-01")))
)---", "[;\n]")[[1]])
code <- code[nzchar(code)]
value <- function(text) {
  result <- eval(str2lang(text), d)
  if (is.character(result)) result else as.numeric(result)
}
rows <- vapply(code, function(text) jsonlite::toJSON(value(text), digits = NA, na = "null"), "")
keys <- vapply(code, jsonlite::toJSON, "", auto_unbox = TRUE)
data <- jsonlite::toJSON(d, dataframe = "columns", digits = NA, na = "null")
writeLines(
  c(paste0('{"data": ', data, ', "values": {'), paste0(keys, ": ", rows, collapse = ",\n"), "}}"),
  "functions.json"
)
