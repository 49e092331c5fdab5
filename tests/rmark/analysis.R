# An ordinary analysis of birds.csv, whose results are written as CSV files.
suppressPackageStartupMessages(library(RMark))
birds <- read.csv("birds.csv", colClasses = c(ch = "character"), stringsAsFactors = TRUE)
data <- process.data(birds, groups = "sex")
ddl <- make.design.data(data)
keep <- function(name, table) write.csv(table, paste0(name, ".csv"))

fit_set <- function() {
  Phi.1 <- list(formula = ~weight)
  Phi.2 <- list(formula = ~sex + weight)
  Phi.3 <- list(formula = ~time)
  p.1 <- list(formula = ~1)
  p.2 <- list(formula = ~Time)
  mark.wrapper(create.model.list("CJS"), data = data, ddl = ddl, silent = TRUE)
}
models <- fit_set()
keep("table", models$model.table)
keep("average", model.average(models, "Phi", vcv = TRUE)$estimates)
keep("real", get.real(models[[3]], "Phi", se = TRUE, vcv = TRUE)$estimates)
keep("predicted", covariate.predictions(models, data.frame(weight = c(-1, 2)), 1)$estimates)

with_a_refusal <- function() {
  p.1 <- list(formula = ~1, fixed = list(time = 2, value = 1))
  p.2 <- list(formula = ~1)
  mark.wrapper(create.model.list("CJS"), data = data, ddl = ddl, silent = TRUE)
}
keep("survivors", with_a_refusal()$model.table)

every_time <- list(Phi = list(formula = ~time), p = list(formula = ~time))
again <- mark(data, ddl, model.parameters = every_time, retry = 1)
again <- rerun.mark(again, data, ddl, initial = again)
keep("confounded", with(again$results, data.frame(npar, npar.unadjusted, singular)))
