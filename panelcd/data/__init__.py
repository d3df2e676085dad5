"""From the user's tables and labels to plain arrays."""
