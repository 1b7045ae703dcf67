"""The lock by which a folder has one writer. Readers take none.

It is the operating system's lock on a file, so it ends with its process, however that ends.
"""

import fcntl
import os
import platform
import time
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Self

from ..runtime.errors import InputError

LOCK = ".adaptive-convection.lock"
ATTEMPTS = 10
PATIENCE = 1.0  # seconds; mpiexec can return before the ranks that it has killed are gone

_held: dict["FolderLock", tuple[Path, int]] = {}  # the file of each lock, and its descriptor


class FolderLock:
    """Holds a folder from `take` until `release`, or until the end of its `with` block."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()

    def take(self, folder: Path) -> None:
        """Refuse a folder that is in use. Where the file system has no locks, warn and go on."""
        file = folder.absolute() / LOCK
        for _ in range(ATTEMPTS):
            descriptor = _open(file, folder)
            try:
                _lock(descriptor)
            except BlockingIOError:
                os.close(descriptor)
                raise _refusal(folder) from None
            except OSError as error:
                os.close(descriptor)
                _warn_of_no_lock(folder, error.strerror)
                return
            if _is_open_as(file, descriptor):  # its last holder may have just removed it
                _held[self] = (file, descriptor)
                _sign(descriptor)
                return
            os.close(descriptor)
        _warn_of_no_lock(folder, "its file keeps changing")

    def release(self) -> None:
        if self not in _held:
            return
        file, descriptor = _held.pop(self)
        with suppress(OSError):  # a file that is left over does no harm
            if _is_open_as(file, descriptor):
                file.unlink()
        with suppress(OSError):  # NFS reports a full disk only now
            os.close(descriptor)


def is_in_use(folder: Path) -> bool:
    """Tell whether a writer is known to hold a folder."""
    try:
        with (folder / LOCK).open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def check_unused(folder: Path) -> None:
    """Refuse a folder if a writer holds it, or any folder within it."""
    for file in folder.rglob(LOCK):
        if is_in_use(file.parent):
            raise _refusal(file.parent)


def _open(file: Path, folder: Path) -> int:
    try:
        # NFS locks only a file that is open for writing.
        return os.open(file, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
    except OSError as error:
        if is_in_use(folder):  # by another user
            raise _refusal(folder) from None
        raise InputError(f"cannot use {folder} as the output folder: {error.strerror}") from None


def _lock(descriptor: int) -> None:
    deadline = time.monotonic() + PATIENCE
    while True:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return
        except BlockingIOError:
            if time.monotonic() >= deadline:
                raise
        time.sleep(0.05)


def _is_open_as(file: Path, descriptor: int) -> bool:
    try:
        return os.path.samestat(file.stat(), os.fstat(descriptor))
    except OSError:
        return False


def _sign(descriptor: int) -> None:
    with suppress(OSError):  # it only serves the message of a refusal
        os.ftruncate(descriptor, 0)
        os.write(descriptor, f"process {os.getpid()} on {platform.node()}".encode())


def _refusal(folder: Path) -> InputError:
    holder = ""
    with suppress(OSError):
        holder = (folder / LOCK).read_text(encoding="utf-8", errors="replace")
    return InputError(
        f"{folder} is in use by {holder or 'another run'}; wait for that to end, or stop it"
    )


def _warn_of_no_lock(folder: Path, reason: str | None) -> None:
    warnings.warn(
        f"the file system cannot lock {folder} ({reason}); see to it that no other run writes there",
        stacklevel=1,
    )


def _let_go_in_child() -> None:
    """A forked process shares its parent's locks, and would keep them after that has been killed."""
    while _held:
        os.close(_held.popitem()[1][1])


os.register_at_fork(after_in_child=_let_go_in_child)
