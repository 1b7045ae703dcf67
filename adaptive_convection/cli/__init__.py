"""The command `adaptive-convection`."""

from .commands import main

__all__ = ["main"]
