"""From sums over pairs to test results: the published tests, and ours in `dependence`."""
