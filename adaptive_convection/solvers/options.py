"""A preset's PETSc options and the user's, lent to PETSc's database while a solver reads them."""

import itertools
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from firedrake.petsc import PETSc

from ..runtime.errors import InputError, RunError, SolverError
from .presets import Preset

LOOSEST = 1e-5  # the largest `ksp_rtol` that passes without a warning
# These options name a place to print to, so PETSc would take "true" or "false" for a file name.
_PRINTING = ("monitor", "view", "converged_reason", "converged_rate")
_prefixes = itertools.count()


class Options:
    def __init__(self, name: str) -> None:
        self._name, self.prefix = name, f"convection_{next(_prefixes)}_"
        self._used: set[str] = set()

    @contextmanager
    def lent(self, preset: Preset) -> Iterator[None]:
        database, options = PETSc.Options(self.prefix), {**preset.options, **preset.overrides}
        for name, value in options.items():
            if not (isinstance(value, bool) and any(word in name for word in _PRINTING)):
                database[name] = value
            elif value:
                database[name] = None
            else:
                self._used.add(name)
        try:
            yield
        except PETSc.Error as error:
            if isinstance(
                error.__cause__, RunError
            ):  # from a preconditioner of ours, or a compiler
                raise error.__cause__ from None
            lines = [line.partition("] ")[2] for line in str(error).splitlines()]
            cause = " ".join(line for line in lines if "() at " not in line).strip()
            kind = InputError if preset.overrides else SolverError
            raise kind(f"PETSc refused the {self._name} solver's set-up: {cause}") from error
        finally:
            self._used |= {name for name in options if database.used(name)}
            for name in options:
                del database[name]

    def review(self, preset: Preset) -> None:
        """Warn of the user's options that had no effect on a solve, or may spoil it."""
        given, solver = preset.overrides, f"the {self._name} solver"
        doubts = {
            f"{solver} did not use {', '.join(sorted(set(given) - self._used))}": set(given)
            - self._used,
            f"ksp_atol has no effect: {solver} scales its equations, so set ksp_rtol": "ksp_atol"
            in given,
            f"{solver} has a ksp_rtol above {LOOSEST:g}; no estimate sees the error that this leaves":
                float(given.get("ksp_rtol", 0)) > LOOSEST,
        }  # fmt: skip
        for doubt, applies in doubts.items():
            if applies:
                warnings.warn(doubt, stacklevel=1)
