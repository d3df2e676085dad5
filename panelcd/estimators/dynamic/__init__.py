"""Models with a lagged response: Nickell bias, its corrections, and the long run."""
