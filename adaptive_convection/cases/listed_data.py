"""A profile whose numbers stand in the case file itself."""

from collections.abc import Sequence, Set
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import model_validator

from ..data.contents import Axis, Contents
from ..data.files import Outside
from ..data.table import Table
from ..formulas.gridded import Heading
from ..formulas.language import DataSource, Samples
from ..runtime.settings import Number, Settings


class ListedData(Settings, DataSource):
    """A profile that is listed in the case, as a function in formulas that interpolates linearly."""

    places: list[Number]
    """The rising values of the function's one argument. A place that is given twice is a jump."""
    profile: list[Number]
    """The value at each place."""
    outside: Outside = "refuse"
    """What to do where the places do not cover the domain."""

    @property
    def paths(self) -> list[Path]:
        return []

    def samples(self, uses: Sequence[Set[str]]) -> Samples:
        if len(uses) != 1:
            raise ValueError(f"a listed profile takes one argument, not {len(uses)}")
        axis = Axis(np.array(self.places), Heading("'places'"))
        contents = Contents([axis], np.array(self.profile), "'profile'")
        return Table("the profile", contents, self.outside == "nearest")

    @model_validator(mode="after")
    def _check_lists(self) -> Self:
        if len(self.places) != len(self.profile) or len(self.places) < 2:
            raise ValueError("give two or more places, and as many values in profile")
        steps = np.diff(self.places)
        if (steps < 0).any() or not steps.any():
            raise ValueError("the places must rise")
        return self
