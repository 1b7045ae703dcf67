"""The error in one quantity of interest."""

from .dual_weighted import TOO_COARSE, Goal, GoalEstimate

__all__ = ["TOO_COARSE", "Goal", "GoalEstimate"]
