"""Files of numbers, as functions in formulas."""
