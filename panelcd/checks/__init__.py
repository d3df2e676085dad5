"""One file per cause for which a test can fail, each from residuals to a `Concern`."""
