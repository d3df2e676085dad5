"""From sums over pairs to test results."""
