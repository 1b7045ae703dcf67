"""A model as a description, and its discretisation on one mesh."""
