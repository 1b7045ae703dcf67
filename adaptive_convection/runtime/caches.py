"""Where compiled kernels are kept, also when the installation or the home is read-only."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def cache_folders() -> Iterator[Path]:
    """Yield the places for compiled kernels, the best first. They need not exist yet."""
    if chosen := os.environ.get("FIREDRAKE_CACHE_DIR"):
        yield Path(chosen)
    with suppress(RuntimeError):  # a user may have no home
        caches = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        yield Path(caches, "adaptive-convection", "kernels")
    with suppress(OSError):
        folder = Path(tempfile.gettempdir(), f"adaptive-convection-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o022:  # its files will be run
            yield folder


def has_no_kernels() -> bool:
    """Tell, without starting Firedrake, whether its cache is known to be empty."""
    folder = os.environ.get("FIREDRAKE_CACHE_DIR")
    return folder is not None and not os.path.exists(Path(folder, "pyop2"))  # noqa: PTH110


def give_firedrake_a_cache() -> None:
    """If Firedrake could not write to the folder that it would choose, name another one."""
    base = sys.prefix if os.access(sys.prefix, os.W_OK) else "~"
    with suppress(RuntimeError):
        if _is_writable(
            Path(os.environ.get("FIREDRAKE_CACHE_DIR") or f"{base}/.cache").expanduser()
        ):
            return
    if folder := next(filter(_is_writable, cache_folders()), None):
        os.environ["FIREDRAKE_CACHE_DIR"] = str(folder)


def _is_writable(folder: Path) -> bool:
    """Tell whether files can be made in a folder, once that is made itself."""
    nearest = next(filter(os.path.exists, (folder.absolute(), *folder.absolute().parents)))
    return nearest.is_dir() and os.access(nearest, os.W_OK)
