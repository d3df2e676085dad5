"""Summaries, tables, plots and wording. Nothing here decides anything."""
