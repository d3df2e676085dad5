"""From residuals to sums over pairs of units."""
