"""The equations and their coefficients, apart from any discretisation."""
