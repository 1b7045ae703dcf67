"""The parameters of a `.prm` file, and a record of which have been looked at."""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

from ...runtime.errors import InputError, quoted
from ..text import read_text
from .older import modernised

SOURCE = "$ASPECT_SOURCE_DIR"
MOST_INCLUDES = 100
FLAGS = {"true": True, "yes": True, "false": False, "no": False}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)


class Refusal(Exception):
    """Something in the file cannot be expressed. Its text names it."""


class Moot(Refusal):
    """A part cannot be read, only because another one has been refused."""


class Section:
    """A view of the parameters under one subsection. Each getter takes ASPECT's default."""

    def __init__(self, file: "Parameters", prefix: str) -> None:
        self.file = file
        self.prefix = prefix

    def __truediv__(self, name: str) -> "Section":
        self.file.opened.add(f"{self.prefix}{name}")
        return Section(self.file, f"{self.prefix}{name}/")

    def text(self, name: str, default: str = "") -> str:
        self.file.read.add(self.prefix + name)
        return self.file.values.get(self.prefix + name, default)

    def ignore(self, *names: str) -> None:
        """Accept parameters that have no effect on the equations of this model."""
        self.file.read.update(self.prefix + name for name in names)

    def ignore_all(self) -> None:
        """Accept a whole subsection that ASPECT does not look at in this model."""
        self.file.read.update(key for key in self.file.values if key.startswith(self.prefix))

    def number(self, name: str, default: float) -> float:
        return self.as_number(name, self.text(name, str(default)))

    def count(self, name: str, default: int) -> int:
        if not (number := self.number(name, default)).is_integer():
            raise self.refusal(name, "is no whole number")
        return int(number)

    def flag(self, name: str, default: bool = False) -> bool:
        word = self.text(name, str(default).lower())
        if word not in FLAGS:
            raise self.refusal(name, "is neither true nor false")
        return FLAGS[word]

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

    def require(self, name: str, default: str | float | bool) -> None:
        """Refuse any value but the default. A number must be that for every material."""
        if isinstance(default, bool):
            is_default = self.flag(name, default) == default
        elif isinstance(default, str):
            is_default = self.text(name, default) == default
        else:
            entries = [word.rpartition(":")[2] for word in self.words(name)]
            words = [word for entry in entries for word in entry.split("|")]
            is_default = all(self.as_number(name, word) == default for word in words)
        if not is_default:
            raise self.refusal(name)

    def models(self) -> list[str]:
        """Return the chosen models of a section that may have several."""
        listed = self.words("List of model names")
        single = [name for name in self.words("Model name") if name != "unspecified"]
        if listed and single:
            raise self.refusal("Model name", "is given beside a List of model names")
        return listed + single

    def as_number(self, name: str, text: str) -> float:
        if not (_NUMBER.fullmatch(text.strip()) and math.isfinite(float(text))):
            raise Refusal(f"{self.file.written(self.prefix + name)}: {quoted(text)} is no number")
        return float(text)

    def refusal(self, name: str, reason: str = "") -> Refusal:
        key = self.file.written(self.prefix + name)
        return Refusal(f"{key} = {quoted(self.text(name), 90)} {reason}".rstrip())

    def unsupported(self, model: str) -> Refusal:
        if model == "unspecified":
            return Refusal(f"a file that chooses no {self.prefix.rstrip('/')}")
        return Refusal(f"{self.prefix.rstrip('/')} {quoted(model)}")


class Parameters:
    """`values` has each parameter by its subsections and its name, joined by slashes."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.values: dict[str, str] = {}
        self.read: set[str] = set()  # the parameters that have been understood
        self.opened: set[str] = set()  # the subsections that have been looked into
        self._includes = 0
        sections: list[str] = []
        self._parse(path, sections)
        if sections:
            raise InputError(f"{path}: the subsection {quoted(sections[-1])} has no end")
        self.history = modernised(self.values)
        self.values = self.history.values

    def written(self, key: str) -> str:
        """Return the name that the file has for a parameter, which may be an older one."""
        return self.history.origin(key)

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
                self.values.pop(key, None)  # of two names for one parameter, the later holds
                self.values[key] = value
            elif word.lower() == "include":
                self._includes += 1
                if self._includes > MOST_INCLUDES:
                    raise InputError(
                        f"{path}, line {number}: the files include each other without end"
                    )
                if (other := self.find(rest, path)) is None:
                    hint = f"; set the variable {SOURCE[1:]}" if rest.startswith(SOURCE) else ""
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
    # In the parameters that older releases write out, the \r of one comment's \rho is a line end.
    text = re.sub(r"(#.*\$)\n(ho H\$)", r"\1\n# \2", text)
    joined = ""
    start = 0
    for number, line in enumerate([*text.split("\n"), ""], 1):
        joined += line.strip()
        start = start or number
        if joined.endswith("\\"):
            joined = joined[:-1]
            continue
        if statement := " ".join(re.split(r"(?<!\\)#", joined)[0].replace("\\#", "#").split()):
            yield start, statement
        joined = ""
        start = 0
