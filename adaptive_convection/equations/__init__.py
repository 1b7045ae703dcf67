"""The equations of a model, each with its settings, terms and methods."""
