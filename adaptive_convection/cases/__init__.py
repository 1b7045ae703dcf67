"""Case files: their schema, their formulas and the built-in cases. Nothing here needs Firedrake."""
