"""What the folder of a run holds."""

from ..runtime.settings import Count, Flag, Settings


class Output(Settings):
    """What a run writes besides its statistics."""

    every: Count | None = None
    """Steps between ParaView frames. Default: 20 frames over the run, or the last steady cycle."""
    paraview: Flag = True
    """Whether to write ParaView files."""
    plots: Flag = True
    """Whether to draw the pictures."""
    checkpoint_every: Count = 100
    """Steps between checkpoints. One is also written at the end and when a run is stopped."""
