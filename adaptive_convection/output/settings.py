"""What the folder of a run holds."""

from typing import Self

from pydantic import model_validator

from ..runtime.settings import Count, Flag, Positive, Settings


class Output(Settings):
    """What a run writes besides its statistics."""

    every: Count | None = None
    """Steps between ParaView frames. Default: 20 frames over the run, or the last steady cycle."""
    interval: Positive | None = None
    """In place of `every`: the time between frames. A step ends exactly at each multiple of it."""
    paraview: Flag = True
    """Whether to write ParaView files."""
    plots: Flag = True
    """Whether to draw the pictures."""
    checkpoint_every: Count = 100
    """Steps between checkpoints. One is also written at the end and when a run is stopped."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.every and self.interval:
            raise ValueError("give every or interval, not both")
        return self
