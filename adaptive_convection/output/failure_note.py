"""A summary that says "failed", written ahead for a run that can then write nothing.

To put it in place takes no room on the disk, and any rank can do that without the others.
"""

import json
from contextlib import suppress
from pathlib import Path
from typing import Self

from mpi4py import MPI

from ..runtime.parallel import on_first_rank
from .files import SUMMARY, write_atomically

MESSAGE = "the cause could not be written here; see the run's own error message"


class FailureNote:
    """Once it is prepared, an exception that leaves its `with` block makes it the summary."""

    def __init__(self, folder: Path, name: str, comm: MPI.Comm) -> None:
        self._summary = folder / SUMMARY
        self._file = folder / f".{SUMMARY}.failed"
        self._name = name
        self._comm = comm
        self._is_prepared = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            on_first_rank(self._comm, lambda: self._file.unlink(missing_ok=True))
        else:
            self.use()

    def prepare(self) -> None:
        """All ranks make this call, as soon as the folder's summary no longer holds."""
        if not self._is_prepared:
            on_first_rank(self._comm, self._write)
        self._is_prepared = True

    def use(self) -> None:
        """Only the first call on any rank has an effect, so a fuller summary may follow it."""
        if self._is_prepared:
            with suppress(OSError):
                self._file.replace(self._summary)

    def _write(self) -> None:
        content = {"case": self._name, "status": "failed", "message": MESSAGE}
        try:
            write_atomically(self._file, json.dumps(content, indent=2) + "\n")
        except OSError as error:
            self._summary.unlink(missing_ok=True)  # none is better than a false one
            raise OSError(error.errno, error.strerror, str(self._summary)) from None
