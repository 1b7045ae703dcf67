"""Melting: its latent heat, the depletion that it leaves, and its volume."""
