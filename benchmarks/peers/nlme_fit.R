# Rscript nlme_fit.R JOB TABLE: a nonlinear mixed model by maximum likelihood, with independent random effects.
#
# It prints its log likelihood and the time of the job, which is to read the table, fit it and find the intervals. If
# WARM is set, it does the job again for each line of input, as the peers in Python do.
suppressMessages(library(nlme))
arguments <- commandArgs(trailingOnly = TRUE)

# The starts for Orange and Theoph are those of Pinheiro and Bates, Mixed-Effects Models in S and S-PLUS, chapter 8.
# The other two have none in print, and get rounded values near their answers.
fits <- list(
  orange = function(table) {
    nlme(circumference ~ Asym / (1 + exp((xmid - age) / scal)), table,
      fixed = Asym + xmid + scal ~ 1, random = Asym ~ 1, groups = ~Tree, start = c(192.69, 728.76, 353.53)
    )
  },
  theoph = function(table) {
    nlme(conc ~ SSfol(Dose, Time, lKe, lKa, lCl), table,
      fixed = lKe + lKa + lCl ~ 1, random = pdDiag(lKa + lCl ~ 1), groups = ~Subject, start = c(-2.5, 0.5, -3)
    )
  },
  dimethenamid = function(table) {
    nlme(DMTA ~ a * exp(-exp(lk) * t), table,
      fixed = a + lk ~ 1, random = pdDiag(a + lk ~ 1), groups = ~soil, start = c(100, -3)
    )
  },
  simulated = function(table) {
    nlme(y ~ 4 * exp(lka) * (exp(-ke * t) - exp(-exp(lka) * t)) / (exp(lV) * (exp(lka) - ke)), table,
      fixed = ke + lka + lV ~ 1, random = pdDiag(lka + lV ~ 1), groups = ~subject, start = c(0.1, 0.5, -0.7)
    )
  }
)

report <- function() {
  start <- Sys.time()
  fit <- fits[[arguments[1]]](read.csv(arguments[2]))
  intervals(fit)
  seconds <- as.numeric(Sys.time() - start, units = "secs")
  cat(sprintf('\nresult: {"answer": %.6f, "seconds": %.6f}\n', as.numeric(logLik(fit)), seconds))
  flush(stdout())
}

if (nzchar(Sys.getenv("WARM"))) {
  input <- file("stdin", "r")
  while (length(readLines(input, n = 1))) report()
} else {
  report()
}
