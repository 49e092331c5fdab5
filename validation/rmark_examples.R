# Run examples of the installed RMark, each in a folder of its own, and print a line for each.
# Usage: Rscript rmark_examples.R FOLDER [page ...]. `mark` on the PATH does the fitting.

local({  # the examples have the workspace to themselves
  arguments <- commandArgs(trailingOnly = TRUE)
  suppressPackageStartupMessages(library(RMark))
  pages <- tools::Rd_db("RMark")
  names(pages) <- sub("[.]Rd$", "", names(pages))
  wanted <- if (length(arguments) > 1) arguments[-1] else names(pages)
  if (!all(wanted %in% names(pages))) stop("RMark has no page ", setdiff(wanted, names(pages))[1])

  # RMark works the reals out again from the betas. They must be those that were printed.
  disagreement <- function(model) {
    printed <- model$results$real
    covariates <- model$results$covariate.values$Value
    again <- if (is.null(covariates)) {
      compute.real(model, design = model$design.matrix)
    } else {
      compute.real(model, data = setNames(as.data.frame(t(covariates)), model$covariates))
    }
    # As with MARK, a population is printed with the animals seen and worked out without them,
    # and a sigma keeps its log link where RMark takes it for the one link of the whole model.
    apart <- paste0("^(N|Nbar|Nstar", if (length(model$links) == 1) "|sigma", ") ")
    own <- !grepl(apart, rownames(printed))
    gap <- function(a, b) (abs(a - b) / pmax(abs(b), 1))[own]
    sound <- printed$se[own] < pmax(printed$estimate[own], 1)
    max(gap(again$estimate, printed$estimate), gap(again$se, printed$se)[sound])
  }

  tally <- new.env()
  note <- function(model, input) {
    if (is.character(model)) model <- RMark:::load.model(model)
    tally$models <- tally$models + 1
    writeLines(input, sprintf("model%03d.txt", tally$models))
    if (is.null(model$results)) {
      tally$failed <- tally$failed + 1
    } else {
      gap <- tryCatch(disagreement(model), error = function(e) NA)
      cat("\nWorked out again:", model$model.name, gap, "\n")
      tally$gap <- max(tally$gap, gap)
    }
  }
  invisible(suppressMessages(trace(
    "run.mark.model", where = asNamespace("RMark"), print = FALSE,
    tracer = quote(.input <- model$input), exit = bquote(.(note)(returnValue(NULL), .input))
  )))

  root <- normalizePath(arguments[1])
  for (page in wanted) {
    dir.create(file.path(root, page), showWarnings = FALSE)
    setwd(file.path(root, page))
    script <- file.path(tempdir(), paste0(page, ".R"))
    tools::Rd2ex(pages[[page]], script, commentDonttest = FALSE)
    if (!file.exists(script)) next
    list2env(list(models = 0, failed = 0, gap = 0), tally)
    # Printing a model would open an editor, and the attached copy of the function is not traced.
    list2env(list(MarkViewer = "true", run.mark.model = RMark::run.mark.model), globalenv())
    log <- file("example.log", "w")
    sink(log)
    sink(log, type = "message")
    pdf(NULL)
    set.seed(1)
    start <- Sys.time()
    ended <- tryCatch({ source(script, print.eval = TRUE); "" }, error = conditionMessage)
    graphics.off()
    sink(type = "message")
    sink()
    close(log)
    seconds <- as.numeric(Sys.time() - start, units = "secs")
    ended <- gsub("\\s+", " ", ended)
    cat("\npage", page, tally$models, tally$failed, tally$gap, seconds, ended, sep = "\t")
    cat("\n")
    flush(stdout())
    rm(list = ls(globalenv()), envir = globalenv())
  }
})
