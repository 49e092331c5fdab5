# Time the R package marked on the fits that a folder describes.
# Usage: Rscript marked.R DATA.csv MODEL REPEATS FORMULAS...
# Each FORMULAS is one model, as "Phi=~time;p=~1". DATA may hold several studies, by `replicate`.
# The last line printed has the seconds for all the fits, then each one's -2lnL.
suppressMessages(library(marked))
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1], colClasses = c(ch = "character"), stringsAsFactors = TRUE)
studies <- if (is.null(data$replicate)) list(data) else split(data[names(data) != "replicate"], data$replicate)
models <- lapply(strsplit(arguments[-(1:3)], ";"), function(entries) {
  parts <- strsplit(entries, "=")
  setNames(lapply(parts, function(x) list(formula = as.formula(x[2]))), sapply(parts, `[`, 1))
})

fit_all <- function(frame) {
  groups <- if (is.null(frame$sex)) NULL else "sex"
  states <- if (arguments[2] == "MSCJS") c("1", "2", "3") else NULL
  processed <- process.data(frame, model = arguments[2], groups = groups, strata.labels = states)
  ddl <- make.design.data(processed)
  sapply(models, function(model) {
    crm(processed, ddl, model.parameters = model, use.tmb = TRUE, hessian = TRUE, clean = FALSE)$results$neg2lnl
  })
}

seconds <- numeric()
for (round in seq_len(as.integer(arguments[3]))) {
  seconds[round] <- system.time(values <- unlist(lapply(studies, fit_all)))[["elapsed"]]
}
cat("\n", format(c(min(seconds), values), digits = 14), "\n")
