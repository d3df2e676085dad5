# Times plm on one data file: Rscript plm.R FILE ROWS SECONDS JOB
# FILE holds five float64 columns: entity, time, y, x1, x2.
suppressMessages(library(plm))
arguments <- commandArgs(trailingOnly = TRUE)
rows <- as.integer(arguments[2])
data <- as.data.frame(matrix(readBin(arguments[1], "double", 5 * rows), rows))
names(data) <- c("entity", "time", "y", "x1", "x2")
data$entity <- as.integer(data$entity)
data$time <- as.integer(data$time)

index <- c("entity", "time")
job <- switch(arguments[4],
  cd = function() pcdtest(y ~ x1 + x2, data = data, index = index, test = "cd")$statistic,
  ccep = function() coef(pcce(y ~ x1 + x2, data = data, index = index, model = "p"))[1],
  pcse = function() {
    model <- plm(y ~ x1 + x2, data = data, index = index, effect = "twoways")
    sqrt(vcovBK(model, cluster = "time")[1, 1])
  },
  cips = function() {
    series <- pdata.frame(data, index = index)$y
    # Beyond its table's last N, cipstest stops with an error once it has the statistic.
    tryCatch(
      suppressWarnings(cipstest(series, lags = 1, type = "drift"))$statistic,
      error = function(e) if (grepl("out of bounds", conditionMessage(e))) NaN else stop(e)
    )
  }
)

before <- sum(gc(reset = TRUE)[, 2])
times <- c()
while (length(times) < 2 || sum(times) < as.numeric(arguments[3])) {
  start <- Sys.time()
  value <- job()
  times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
}
usage <- gc()
cat(sprintf("%.17g %.6f %.1f\n", value, min(times), sum(usage[, ncol(usage)]) - before))
