# Times plm on one data file: Rscript plm.R FILE ROWS SECONDS
# FILE holds five float64 columns: entity, time, y, x1, x2.
suppressMessages(library(plm))
arguments <- commandArgs(trailingOnly = TRUE)
rows <- as.integer(arguments[2])
data <- as.data.frame(matrix(readBin(arguments[1], "double", 5 * rows), rows))
names(data) <- c("entity", "time", "y", "x1", "x2")
data$entity <- as.integer(data$entity)
data$time <- as.integer(data$time)

before <- sum(gc(reset = TRUE)[, 2])
times <- c()
while (length(times) < 2 || sum(times) < as.numeric(arguments[3])) {
  start <- Sys.time()
  test <- pcdtest(y ~ x1 + x2, data = data, index = c("entity", "time"), test = "cd")
  times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
}
usage <- gc()
cat(sprintf("%.17g %.6f %.1f\n", test$statistic, min(times), sum(usage[, ncol(usage)]) - before))
