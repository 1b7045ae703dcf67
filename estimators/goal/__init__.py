"""The error in one quantity of interest."""

from .dual_weighted import Goal, GoalEstimate

__all__ = ["Goal", "GoalEstimate"]
