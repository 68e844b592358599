# Time one R peer on one sample, and print the result as measure.py does.
# Usage: Rscript measure.R TOOL SAMPLE.csv REPLICATES

arguments <- commandArgs(trailingOnly = TRUE)
tool <- arguments[1]
rows <- read.csv(arguments[2])
replicates <- as.integer(arguments[3])
suppressPackageStartupMessages(library(survival))

if (tool != "SurvTrunc") {
  terms <- grep("^x[0-9]+$", names(rows), value = TRUE)
  covariates <- reformulate(terms)
  with_response <- update(covariates, Surv(time, exact) ~ .)
  design <- as.matrix(rows[terms])
  if (!is.null(rows$time)) response <- Surv(rows$time, rows$exact)
}

# Each returns its estimates in jaxsurv's order.
fits <- list(
  coxph.fit = function() {
    coxph.fit(design, response, NULL, NULL, NULL, coxph.control(), NULL, "breslow", NULL, resid = FALSE)$coefficients
  },
  coxph = function() coef(coxph(with_response, rows, ties = "breslow")),
  intsurv = function() {
    fit <- intsurv::cox_cure.fit(design, design, rows$time, rows$exact, bootstrap = replicates)
    c(fit$cure_coef, fit$surv_coef)
  },
  smcure = function() {
    capture.output(fit <- smcure::smcure(with_response, covariates, data = rows, model = "ph", Var = FALSE))
    c(fit$b, fit$beta)
  },
  icenReg = function() {
    if (!is.null(rows$upper)) return(coef(icenReg::ic_sp(update(covariates, cbind(lower, upper) ~ .), rows)))
    bounded <- cbind(rows, lower = rows$time * rows$exact)
    if (!is.null(rows$right)) bounded <- cbind(rows, lower = rows$time * rows$right)
    bounded$upper <- if (is.null(rows$right)) rows$time else ifelse(rows$right == 1, Inf, rows$time)
    coef(icenReg::ic_sp(update(covariates, cbind(lower, upper) ~ .), bounded, B = c(1, 1)))
  },
  rms = function() {
    bounded <- cbind(rows, lower = ifelse(rows$exact == 1, rows$time, -Inf))
    fit <- rms::orm(update(covariates, Ocens(lower, time) ~ .), bounded, family = "loglog")
    vcov(fit, intercepts = "none")
    -tail(coef(fit), ncol(design))
  },
  SurvTrunc = function() {
    cases <- cbind(rows, seen = 1, child = as.integer(rows$AGE <= 4))
    capture.output(
      fit <- SurvTrunc::coxDT(Surv(X, seen) ~ child, U, V, cases, B.SE.np = replicates, trunc.weight = 1e9, print.weights = TRUE)
    )
    # It takes Efron's rule for ties, so its weights are compared under Breslow's.
    coef(coxph(Surv(X, seen) ~ child, cases, weights = fit$weights, ties = "breslow"))
  }
)
if (tool %in% c("intsurv", "smcure", "icenReg", "rms", "SurvTrunc")) suppressPackageStartupMessages(library(tool, character.only = TRUE))

seconds <- c()
while (length(seconds) < 12 && sum(seconds) < 5) {
  gc()
  started <- Sys.time()
  estimates <- fits[[tool]]()
  seconds <- c(seconds, as.numeric(Sys.time() - started, units = "secs"))
}
as_json <- function(values) paste0("[", paste(sprintf("%.17g", values), collapse = ","), "]")
cat(sprintf('\n{"seconds": %s, "estimates": %s}\n', as_json(seconds), as_json(estimates)))
