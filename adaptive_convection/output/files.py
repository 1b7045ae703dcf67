"""The folder of a run, and writing that never leaves half a file."""

import itertools
import os
import shutil
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import BinaryIO

from ..runtime.errors import InputError

CASE, MESH, DATA, MEASURED, STOP = "case.toml", "domain.msh", "case-data", "measured", "STOP"
STATISTICS, SUMMARY, CHECKPOINTS, PARAVIEW = (
    "statistics.csv",
    "summary.json",
    "checkpoints",
    "solution",
)
PLOTS = ("temperature", "composition", "mesh", "indicator", "history", "bound")
RUN_FILES = (
    *(CASE, MESH, DATA, MEASURED, STATISTICS, SUMMARY, CHECKPOINTS, PARAVIEW, f"{PARAVIEW}.pvd"),
    *(f"{name}.png" for name in PLOTS),
)


def claim_folder(
    folder: Path | None,
    name: str,
    products: Iterable[str],
    overwrite: bool,
    inputs: Iterable[Path] = (),
) -> Path:
    """Make the output folder. Earlier products in it are removed only if `overwrite` is set."""
    try:
        if folder is None:
            names = itertools.chain([name], (f"{name}-{count}" for count in itertools.count(2)))
            folder = next(p for n in names if not (p := Path("results") / n).exists() or overwrite)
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
        for path in earlier:
            shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot use {folder} as the output folder: {error.strerror}") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot use {folder} as the output folder: Permission denied")
    return folder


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
