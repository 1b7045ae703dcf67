"""The parameters of a `.prm` file, and a record of which have been looked at."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from ...runtime.errors import InputError, quoted
from ..text import read_text

SOURCE = "$ASPECT_SOURCE_DIR"
MOST_INCLUDES = 100
# Older names, which ASPECT still reads or which its update script replaces.
RENAMED = {
    "Use years in output instead of seconds": "Use years instead of seconds",
    "Material model/Multicomponent/Specific heats": "Material model/Multicomponent/Heat capacities",
    "Material model/Depth dependent model/Viscosity depth file": (
        "Material model/Depth dependent model/Data file name"
    ),
}


class Refusal(Exception):
    """Something in the file cannot be expressed. Its text names it."""


class Section:
    """A view of the parameters under one subsection. Each getter takes ASPECT's default."""

    def __init__(self, file: "Parameters", prefix: str) -> None:
        self.file, self.prefix = file, prefix

    def __truediv__(self, name: str) -> "Section":
        self.file.opened.add(f"{self.prefix}{name}")
        return Section(self.file, f"{self.prefix}{name}/")

    def text(self, name: str, default: str = "") -> str:
        self.file.read.add(self.prefix + name)
        return self.file.values.get(self.prefix + name, default)

    def number(self, name: str, default: float) -> float:
        return self.as_number(name, self.text(name, str(default)))

    def count(self, name: str, default: int) -> int:
        if not (number := self.number(name, default)).is_integer():
            raise self.refusal(name, "is no whole number")
        return int(number)

    def flag(self, name: str, default: bool = False) -> bool:
        word = self.text(name, str(default).lower())
        if word not in ("true", "false", "yes", "no"):
            raise self.refusal(name, "is neither true nor false")
        return word in ("true", "yes")

    def words(self, name: str, default: str = "") -> list[str]:
        return [word.strip() for word in self.text(name, default).split(",") if word.strip()]

    def numbers(self, name: str, default: str = "") -> list[float]:
        return [self.as_number(name, word) for word in self.words(name, default)]

    def pairs(self, name: str, default: str = "") -> list[tuple[str, str]]:
        """Read a list such as "top: 1, bottom: 2"."""
        parts = [word.partition(":") for word in self.words(name, default)]
        if not all(colon for _, colon, _ in parts):
            raise self.refusal(name, "is no list of pairs with colons")
        return [(left.strip(), right.strip()) for left, _, right in parts]

    def choice(self, name: str, default: str, *others: str) -> str:
        if (word := self.text(name, default)) not in (default, *others):
            raise self.refusal(name)
        return word

    def require(self, name: str, default: str | float) -> None:
        """Refuse any value but the default."""
        if isinstance(default, str):
            self.choice(name, default)
        elif any(number != default for number in self.numbers(name)):
            raise self.refusal(name)

    def models(self) -> list[str]:
        names = self.words("List of model names") + self.words("Model name")
        return [name for name in names if name != "unspecified"]

    def as_number(self, name: str, text: str) -> float:
        try:
            if abs(number := float(text)) < float("inf"):
                return number
        except ValueError:
            pass
        raise Refusal(f"{self.prefix}{name}: {quoted(text)} is no number")

    def refusal(self, name: str, reason: str = "") -> Refusal:
        return Refusal(f"{self.prefix}{name} = {quoted(self.text(name), 90)} {reason}".rstrip())

    def unsupported(self, model: str) -> Refusal:
        return Refusal(f"{self.prefix.rstrip('/')} {quoted(model)}")


class Parameters:
    """`values` has each parameter by its subsections and its name, joined by slashes."""

    def __init__(self, path: Path) -> None:
        self.path, self._includes = path, 0
        self.values: dict[str, str] = {}
        self.read, self.opened = set[str](), set[str]()
        sections: list[str] = []
        self._parse(path, sections)
        if sections:
            raise InputError(f"{path}: the subsection {quoted(sections[-1])} has no end")

    def find(self, name: str, near: Path | None = None) -> Path | None:
        """Look where ASPECT would. Its own folder is named by the variable, or lies above the file."""
        home = (near or self.path).resolve().parent
        folders = [home, self.path.resolve().parent, Path.cwd()]
        if name.startswith(SOURCE):
            given = os.environ.get(SOURCE[1:])
            folders = [Path(given)] if given else [home, *home.parents]
            name = name.removeprefix(SOURCE).lstrip("/")
        paths = (folder / name for folder in folders)
        return next((path.resolve() for path in paths if os.path.isfile(path)), None)  # noqa: PTH113

    def _parse(self, path: Path, sections: list[str]) -> None:
        for number, line in _statements(read_text(path)[0]):
            word, _, rest = line.partition(" ")
            name, equals, value = (part.strip() for part in rest.partition("="))
            if word.lower() == "subsection" and rest:
                sections.append(rest)
            elif word.lower() == "end" and sections and not rest:
                sections.pop()
            elif word.lower() == "set" and equals:
                key = "/".join([*sections, name])
                self.values[RENAMED.get(key, key)] = value
            elif word.lower() == "include":
                self._includes += 1
                if self._includes > MOST_INCLUDES:
                    raise InputError(
                        f"{path}, line {number}: the files include each other without end"
                    )
                if (other := self.find(rest, path)) is None:
                    hint = f"; set the variable {SOURCE[1:]}" * rest.startswith(SOURCE)
                    raise InputError(
                        f"{path}, line {number}: there is no file {quoted(rest, 200)}{hint}"
                    )
                self._parse(other, sections)
            else:
                raise InputError(
                    f"{path}, line {number}: {quoted(line)} is no set, subsection, include or matching end"
                )


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Join continued lines, and only then drop comments, as ASPECT does."""
    joined, start = "", 0
    for number, line in enumerate([*text.split("\n"), ""], 1):
        joined, start = joined + line.strip(), start or number
        if joined.endswith("\\"):
            joined = joined[:-1]
            continue
        if statement := " ".join(re.split(r"(?<!\\)#", joined)[0].replace("\\#", "#").split()):
            yield start, statement
        joined, start = "", 0
