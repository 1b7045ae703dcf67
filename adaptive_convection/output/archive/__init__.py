"""The files that hold checkpoints. `docs/parallel.md` describes their formats.

A change to the format needs a new version, and the old ones must keep their readers.
"""

from .contents import Checkpoint
from .folder import newest_sound, write_checkpoint
from .format_2 import write_archive

__all__ = ["Checkpoint", "newest_sound", "write_archive", "write_checkpoint"]
