"""A parameter file on its way to today's names, and what its old names say about its age."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import IntEnum

from ...runtime.errors import quoted

PLASTIC = "Material model/Visco Plastic/"


class Age(IntEnum):
    """How new the ASPECT can be that read a file. Many papers used a version between releases."""

    RELEASE_1 = 1  # up to April 2017, two months after 1.5
    BEFORE_2_0 = 2
    BEFORE_2_2 = 3
    BEFORE_2_4 = 4
    ANY = 5


# No ASPECT after that age reads these parameters or subsections.
WITNESSES = {
    Age.RELEASE_1: ("Initial conditions", "Compositional initial conditions"),
    Age.BEFORE_2_0: ("Model settings",),
    Age.BEFORE_2_2: (
        "Free surface",
        f"{PLASTIC}Use strain weakening",
        f"{PLASTIC}Start strain weakening intervals",
        f"{PLASTIC}End strain weakening intervals",
    ),
    Age.BEFORE_2_4: (
        "Material model/Diffusion dislocation/Reference viscosity",
        "Material model/Drucker Prager/Reference viscosity",
        f"{PLASTIC}Reference viscosity",
    ),
}


def is_under(key: str, names: Iterable[str]) -> bool:
    """Tell whether a parameter is one of some parameters, or lies in one of some subsections."""
    return any(key == name or key.startswith(f"{name}/") for name in names)


def entries(text: str) -> list[str]:
    return [word.strip() for word in text.split(",") if word.strip()]


@dataclass
class Modernised:
    """The parameters under today's full names, with sentences on what was done to them."""

    written: dict[str, str]  # the parameters as the file has them
    values: dict[str, str] = field(default_factory=dict)
    origins: dict[str, str] = field(default_factory=dict)  # the file's name, where it is another
    notes: list[str] = field(default_factory=list)  # on dropped and changed settings
    cautions: list[str] = field(default_factory=list)  # on what changes the equations
    refusals: list[str] = field(default_factory=list)

    @property
    def age(self) -> Age:
        return min((age for age, names in WITNESSES.items() if self.has(*names)), default=Age.ANY)

    def has(self, *names: str) -> bool:
        """Tell whether the file, as it is written, has one of some parameters or subsections."""
        return any(is_under(key, names) for key in self.written)

    def origin(self, key: str) -> str:
        return self.origins.get(key, key)

    def words(self, key: str) -> list[str]:
        return entries(self.values.get(key, ""))

    def flag(self, key: str, default: bool = False) -> bool:
        word = self.values.get(key, str(default).lower())
        if word not in ("true", "yes", "false", "no"):
            self.refusals.append(f"{self.origin(key)} = {quoted(word)} is neither true nor false")
        return word in ("true", "yes")

    def differs(self, key: str, number: float) -> bool:
        """Tell whether a parameter is given, with an entry other than a certain number."""
        try:
            return any(float(word) != number for word in self.words(key))
        except ValueError:
            return True

    def chooses(self, section: str, model: str) -> bool:
        """Tell whether some parameter under a subsection names a model, if only as a base."""
        texts = (text for key, text in self.values.items() if is_under(key, [section]))
        return any(model == word.strip() for text in texts for word in re.split("[,:]", text))

    def put(self, key: str, value: str, origin: str) -> None:
        """Set a parameter, unless the file has another value for it under another name."""
        if key in self.values and entries(self.values[key]) != entries(value):
            self.refusals.append(
                f"{origin} and {self.origin(key)} contradict each other: "
                f"{quoted(value, 90)} against {quoted(self.values[key], 90)}"
            )
            return
        self.values[key] = value
        if origin != key:
            self.origins[key] = origin

    def remove(self, key: str) -> str:
        """Remove a parameter if it is there, and return the file's name for it."""
        self.values.pop(key, None)
        return self.origins.pop(key, key)

    def drop(self, key: str, reason: str) -> None:
        if key in self.values:
            self.notes.append(f"{self.remove(key)} is left out, as {reason}.")
