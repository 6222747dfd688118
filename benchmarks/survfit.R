# The studentized statistics by survfit(influence = TRUE), for uncensored first times.
# Usage: Rscript survfit.R PAIRS.csv TAU MEASURE METHOD
# Prints the observed statistic. Then each line of input, a number of resamples, is answered when they are done.
library(survival)
arguments <- commandArgs(trailingOnly = TRUE)
pairs <- read.csv(arguments[1])
tau <- as.numeric(arguments[2])
n <- nrow(pairs)
time <- pmin(cbind(pairs$time1, pairs$time2), tau)
known <- cbind(TRUE, pairs$event2 == 1) | time == tau

rte <- function(time, known) {
  first <- known[, 1] & time[, 1] <= time[, 2]
  second <- known[, 2] & time[, 2] <= time[, 1]
  type <- factor(second + 2 * first, 0:3)
  fit <- survfit(Surv(pmin(time[, 1], time[, 2]), type) ~ 1, influence = TRUE)
  marks <- c(0, 0, 1, 0.5)
  influence <- fit$influence.pstate[, dim(fit$influence.pstate)[2], ] %*% marks
  (sum(fit$pstate[nrow(fit$pstate), ] * marks) - 0.5) / sqrt(sum(influence^2))
}

rmst_difference <- function(time, known) {
  sides <- lapply(1:2, function(side) {
    fit <- survfit(Surv(time[, side], known[, side]) ~ 1, id = seq_len(n), influence = TRUE)
    widths <- diff(c(fit$time, tau))
    list(mean = fit$time[1] + sum(fit$surv * widths), influence = fit$influence.surv %*% widths)
  })
  (sides[[2]]$mean - sides[[1]]$mean) / sqrt(sum((sides[[2]]$influence - sides[[1]]$influence)^2))
}

statistic <- get(arguments[3])
resample <- function() {
  if (arguments[4] == "bootstrap") {
    rows <- sample(n, replace = TRUE)
    return(statistic(time[rows, ], known[rows, ]))
  }
  swap <- runif(n) < 0.5
  time[swap, ] <- time[swap, 2:1]
  known[swap, ] <- known[swap, 2:1]
  statistic(time, known)
}

cat(sprintf("%.15g\n", statistic(time, known)))
input <- file("stdin", "r")
while (length(count <- readLines(input, 1)) > 0) {
  cat(length(replicate(as.integer(count), resample())), "\n")
}
