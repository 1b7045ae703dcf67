"""Finding the features of data that a mesh or a quadrature rule does not resolve."""

from .intervals import RULES as INTERVAL_RULES
from .intervals import Interval
from .search import FeatureSearch

__all__ = ["INTERVAL_RULES", "FeatureSearch", "Interval"]
