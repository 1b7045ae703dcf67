"""The language of formulas, the coefficients that it makes, and their variables."""
