# Fit one CJS model several times with RMark. Each line gives the seconds in all, the seconds spent
# in `mark`, and -2lnL. Usage: Rscript through_rmark.R DATA.csv PHI P REPEATS

arguments <- commandArgs(trailingOnly = TRUE)
suppressPackageStartupMessages(library(RMark))
birds <- read.csv(arguments[1], colClasses = c(ch = "character"), stringsAsFactors = TRUE)
formulas <- lapply(list(Phi = arguments[2], p = arguments[3]), \(x) list(formula = as.formula(x)))
now <- function() as.numeric(Sys.time())
invisible(suppressMessages(trace(
  "system", quote(called <<- now()), exit = quote(waited <<- now() - called), print = FALSE
)))
for (each in seq_len(as.integer(arguments[4]))) {
  start <- now()
  model <- mark(birds, groups = "sex", model.parameters = formulas, delete = TRUE)
  cat("timed", now() - start, waited, format(model$results$lnl, digits = 12), "\n")
}
