"""From arrays to residuals, coefficients and the projection that refits new errors."""
