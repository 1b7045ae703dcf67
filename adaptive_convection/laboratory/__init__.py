"""Adaptive solutions of any equation that a user gives as a UFL form."""
