"""Standard errors and intervals, from a fit's influence, its residuals and the layout."""
