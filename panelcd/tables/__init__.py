"""Several tests, variables or fits side by side."""
