"""The command `plot`. Its plain numbers are in the units that the picture shows."""

import re
from pathlib import Path
from typing import Any

from ..output.scales import Scale
from ..results.figures import scale_of
from ..results.saved_run import SavedRun
from ..runtime.errors import InputError, listed, quoted
from ..runtime.settings import plain_number

DPI = 200
FILMS = (".gif", ".mp4")
PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".tif", ".tiff")


def draw(
    folder: Path,
    what: str,
    output: Path | None,
    is_film: bool,
    time: str | None,
    zoom: list[str],
    contours: list[str],
    limits: str | None,
    **options: Any,
) -> Path:
    """Write a picture or a film, and return its path."""
    run = SavedRun(folder)
    units = run.legend.units
    stem = re.sub(r"\W+", "_", what).strip("_")[:60]
    path = output or folder / f"plot-{stem}{FILMS[0] if is_film else PICTURES[0]}"
    is_film = is_film or path.suffix.lower() in FILMS
    if path.suffix.lower() not in (endings := FILMS if is_film else PICTURES):
        raise InputError(f"{quoted(path.name)} must end in one of {listed(endings)}")
    if not path.parent.is_dir():
        raise InputError(f"there is no folder {path.parent}")
    if is_film and time is not None:
        raise InputError("a film shows all frames, so it takes no --time")

    for part in (part for each in zoom for part in each.split(",")):
        name, equals, ends = map(str.strip, part.partition("="))
        if not equals or name in options:
            raise InputError(f"--zoom takes ranges such as x=100:300, not {quoted(part)}")
        numbers = _numbers(run, f"--zoom {name}", ends.split(":"), scale_of(name, units))
        options[name] = numbers[0] if len(numbers) == 1 else numbers
    options["contours"] = dict(_contour(run, each) for each in contours)
    if limits is not None:
        options["limits"] = _numbers(run, "--limits", limits.split(":"), scale_of(what, units))
    if is_film:
        run.film(path, what, **options)
    else:
        moment = None if time is None else _numbers(run, "--time", [time], _of_time(run))[0]
        run.plot(what, moment, **options).savefig(path, dpi=DPI)
    return path


def _of_time(run: SavedRun) -> Scale:
    return Scale(1.0, "") if run.legend.is_steady else run.legend.units.time


def _contour(run: SavedRun, text: str) -> tuple[str, list[float] | None]:
    what, *levels = re.split(r"(?<![<>])=", text, maxsplit=1)
    what = what.strip()
    if not levels:
        return what, None
    return what, _numbers(run, "--contours", levels[0].split(","), scale_of(what, run.legend.units))


def _numbers(run: SavedRun, name: str, texts: list[str], scale: Scale) -> list[float]:
    """A formula such as 10*Myr has its own units."""
    numbers = []
    for text in texts:
        try:
            number = plain_number(text)
        except ValueError as error:
            raise InputError(f"{name}: {error}") from None
        has_names = number is None and re.search(r"(?<![\d.])[A-Za-z_]", text)
        numbers.append(run.number(name, text) * (1.0 if has_names else scale.size))
    return numbers
