# Time one R route on a cohort of doubles stored column by column, and print the result as JSON.
arguments <- commandArgs(trailingOnly = TRUE)
rows <- as.integer(arguments[2])
covariates <- paste0("x", seq_len(as.integer(arguments[3])))
connection <- file(arguments[4], "rb")
cohort <- as.data.frame(sapply(c(covariates, "treated", "time", "event"),
                               function(name) readBin(connection, "double", rows), simplify = FALSE))
model <- reformulate(covariates, "treated")

scores <- function() fitted(glm(model, binomial, cohort))
cox <- function(weight, robust) {
  used <- cbind(cohort[c("treated", "time", "event")], weight)[weight > 0, ]
  coef(survival::coxph(survival::Surv(time, event) ~ treated, used, weights = weight, robust = robust))
}
ipw <- function(robust) {
  score <- scores()
  cox(ifelse(cohort$treated == 1, 1 / score, 1 / (1 - score)), robust)
}
routes <- list(
  "glm + Matching + coxph" = function() {
    found <- Matching::Match(Tr = cohort$treated, X = scores(), estimand = "ATE", distance.tolerance = 0)
    unit <- factor(c(found$index.treated, found$index.control), seq_len(rows))
    cox(as.vector(tapply(rep(found$weights, 2), unit, sum, default = 0)), TRUE)
  },
  # MatchIt's nearest-neighbour matching has no ATE, so it matches the treated alone.
  "MatchIt + coxph" = function() cox(MatchIt::matchit(model, cohort, replace = TRUE)$weights, TRUE),
  "glm + weighted coxph, robust" = function() ipw(TRUE),
  "glm + weighted coxph, not robust" = function() ipw(FALSE)
)

megabytes <- function(field) {
  as.numeric(gsub("\\D", "", grep(field, readLines("/proc/self/status"), value = TRUE))) / 1000
}
before <- megabytes("VmRSS")
cat("ready\n")
times <- c()
while (length(times) < 2 || (sum(times[-1]) < 8 && length(times) < 16)) {
  times <- c(times, system.time(coef <- routes[[arguments[1]]]())[["elapsed"]])
  cat(sprintf('{"cold": %f, "warm": %s, "peak_mb": %f, "before_mb": %f, "coef": %.10f}\n',
              times[1], if (length(times) > 1) min(times[-1]) else "null", megabytes("VmHWM"), before, coef))
  flush(stdout())
}
