"""Independent units like the data's, and draws from them."""
