"""Run the catalogue, decide on the data, and write the report."""
