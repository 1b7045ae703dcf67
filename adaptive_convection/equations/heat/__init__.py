"""Discretisations of the energy equation, behind the interface `Field`."""
