# Standard errors from fixest and plm, for one model: Rscript peers.R FILE FORMULA FAMILY LABEL...
# FILE is a table with the columns unit, year and W, and those that the formula and labels need.
suppressMessages({library(fixest); library(plm)})
setFixest_notes(FALSE)
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1])
formula <- as.formula(arguments[2])
fit <- function(rows) {
  if (arguments[3] == "poisson") {
    fepois(formula, rows, glm.tol = 1e-12, fixef.tol = 1e-10)
  } else {
    feols(formula, rows, weights = ~W, fixef.tol = 1e-10)
  }
}
model <- fit(data)
no_factor <- ssc(K.adj = FALSE, G.adj = FALSE)
plain <- function(kind) vcov(model, kind, ssc = no_factor, vcov_fix = FALSE)
clustered <- function(by) list(vcov(model, by), degrees_freedom(model, "t", vcov = by))

jackknife <- function() {
  units <- unique(data$unit)
  moves <- sapply(units, function(one) coef(fit(data[data$unit != one, ])) - coef(model))
  moves <- matrix(moves, ncol = length(units), dimnames = list(names(coef(model)), NULL))
  list(tcrossprod(moves) * (1 - 1 / length(units)), length(units) - 1)
}

in_plm <- function() {
  effects <- length(model$fixef_vars)
  plm(formula(model, "linear"), data, index = c("unit", "year"),
      model = if (effects) "within" else "pooling",
      effect = if (effects == 2) "twoways" else "individual")
}

b <- 3 / length(unique(data$year))
covariance <- function(label) switch(label,
  "clustered" = clustered(~unit),
  "twoway" = clustered(~unit + year),
  "clustered by region" = clustered(~region),
  "twoway, no factor" = list(plain(~unit + year)),
  "driscoll_kraay" = list(plain(DK(2) ~ year)),
  "chs" = list(plain(~unit) + plain(DK(2) ~ year) - plain(NW(2) ~ unit + year)),
  "dka" = list(plain(~unit) + plain(DK(2) ~ year) / (1 - b + b^2 / 3)),
  "conley" = list(plain(conley(502, distance = "spherical") ~ lat + lon)),
  "jackknife" = jackknife(),
  "pcse" = list(vcovBK(in_plm(), cluster = "time")),
  "fama_macbeth" = list(vcov(pmg(formula, data, index = c("year", "unit"))),
                        length(unique(data$year)) - 1),
  clustered(as.formula(paste("~", gsub(":", "^", label))))
)

for (label in arguments[-(1:3)]) {
  found <- covariance(label)
  errors <- sqrt(diag(found[[1]]))
  cat(if (length(found) > 1) found[[2]] else "None",
      sprintf("%.12g", errors[names(errors) != "(Intercept)"]), "\n")
}
