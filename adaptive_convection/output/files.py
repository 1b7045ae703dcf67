"""The folder of a run, and writing that never leaves half a file."""

import itertools
import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ..runtime.errors import InputError
from .locks import FolderLock, check_unused

CASE, MESH, DATA, MEASURED, STOP = "case.toml", "domain.msh", "case-data", "measured", "STOP"
STATISTICS, SUMMARY, CHECKPOINTS, PARAVIEW = (
    "statistics.csv",
    "summary.json",
    "checkpoints",
    "solution",
)
SERIES = f"{PARAVIEW}.pvd"
PLOTS = ("temperature", "composition", "mesh", "indicator", "history", "bound")
RUN_FILES = (
    *(CASE, MESH, DATA, MEASURED, STATISTICS, SUMMARY, CHECKPOINTS, PARAVIEW, f"{PARAVIEW}.pvd"),
    *(f"{name}.png" for name in PLOTS),
)


def claim_folder(
    lock: FolderLock,
    folder: Path | None,
    name: str,
    products: Iterable[str],
    overwrite: bool,
    inputs: Iterable[Path] = (),
) -> Path:
    """Make the output folder, take its lock, and clear it. By default, it is one in `results`."""
    if folder is None:
        folder = Path("results", name)
        if not overwrite:
            folder = _new_folder(folder)
    make_folder(folder)
    lock.take(folder)
    clear_folder(folder, products, overwrite, inputs)
    return folder


def make_folder(folder: Path) -> None:
    with _as_output(folder):
        folder.mkdir(parents=True, exist_ok=True)


def clear_folder(
    folder: Path, products: Iterable[str], overwrite: bool, inputs: Iterable[Path] = ()
) -> None:
    """Remove the earlier products from a folder if `overwrite` is set, and else refuse them."""
    with _as_output(folder):
        earlier = [folder / product for product in products if os.path.lexists(folder / product)]
        for path, source in itertools.product(earlier, inputs):
            if source.resolve().is_relative_to(path.resolve()):
                raise InputError(
                    f"the output would replace the input {source}; choose another folder with -o"
                )
        if earlier and not overwrite:
            raise InputError(
                f"{folder} already holds results ({earlier[0].name}); choose another folder with "
                "-o, or replace them with --overwrite (in Python, overwrite=True)"
            )
        folders = [path for path in earlier if path.is_dir() and not path.is_symlink()]
        for path in folders:
            check_unused(path)  # one run of a sweep may have been resumed on its own
        for path in earlier:
            shutil.rmtree(path) if path in folders else path.unlink()
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot use {folder} as the output folder: Permission denied")


def _new_folder(first: Path) -> Path:
    """Make `first`, or else the same with a number. Of two processes, only one can make a folder."""
    make_folder(first.parent)
    folder = first
    for count in itertools.count(2):
        with _as_output(folder), suppress(FileExistsError):
            folder.mkdir()
            break
        folder = Path(f"{first}-{count}")
    return folder


@contextmanager
def _as_output(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot use {folder} as the output folder: {error.strerror}") from None


def draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.partial")


def write_atomically(path: Path, content: str | bytes | Callable[[BinaryIO], object]) -> None:
    """Replace a file in one move, once all of its new content is on the disk."""
    draft = draft_of(path)
    try:
        with draft.open("w+b") as file:
            if callable(content):
                content(file)
            else:
                file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise OSError(error.errno, error.strerror, str(path)) from None
