"""The shapes that a model can have."""
