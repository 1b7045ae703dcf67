"""The interface of everything that a run carries from step to step."""

from copy import deepcopy
from typing import Any, Self

from firedrake import Function

from ..mesh.grid import Grid
from ..mesh.transfer import Transfer

# An array is this rank's run of rows: in loading an equal share, so that of its own leaves if there
# is a row for each leaf. Numbers and lists are the same on all ranks.
Arrays = dict[str, Any]


def under(prefix: str, arrays: Arrays) -> Arrays:
    """Return the arrays whose names begin with a prefix and a slash, without those."""
    start = f"{prefix}/"
    return {key.removeprefix(start): a for key, a in arrays.items() if key.startswith(start)}


class Evolving:
    """A state that can move to a new mesh, be saved, and undo a step.

    State that is held in the DG functions of `functions` needs no further code.
    """

    grid: Grid

    def functions(self) -> dict[str, Function]:
        return {}

    def receive(self, old: Self, transfer: Transfer) -> None:
        """Take over the state of the same field on the previous mesh."""
        theirs = old.functions()
        for name, function in self.functions().items():
            transfer(theirs[name], function)

    def save(self) -> Arrays:
        """Return the state, in a form that does not depend on the ranks."""
        return {name: self.grid.read(f) for name, f in self.functions().items()}

    def load(self, arrays: Arrays) -> None:
        for name, function in self.functions().items():
            self.grid.write(function, arrays[name])

    def keep(self) -> Arrays:
        """Return what `rewind` needs to undo a step on this mesh."""
        return deepcopy(self.save())

    def rewind(self, kept: Arrays) -> None:
        self.load(deepcopy(kept))
