# What R has of analysis.py. intsurv's errors need a bootstrap, and it has no profile or intervals for curves.
suppressPackageStartupMessages({
  library(survival)
  library(intsurv)
})
patients <- read.csv(commandArgs(trailingOnly = TRUE)[1])
latency <- list(~rx, ~ rx + age, ~ rx + age + sex + node4)
incidence <- list(~rx, ~ rx + node4, ~ rx + node4 + obstruct)

for (formula in latency) print(summary(plain <- coxph(update(formula, Surv(time, status) ~ .), patients)))
print(cox.zph(plain))

cure <- function(latency, incidence, rows) {
  design <- function(formula) model.matrix(formula, rows)[, -1, drop = FALSE]
  print(summary(cox_cure.fit(design(latency), design(incidence), rows$time, rows$status, bootstrap = 200)))
}
for (k in 1:3) cure(latency[[k]], incidence[[k]], patients)
cure(~rx, ~rx, subset(patients, sex == 1))
