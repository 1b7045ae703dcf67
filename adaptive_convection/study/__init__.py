"""Comparing indicators: the runs, their true errors, and the report."""
