"""A Krylov solver that keeps its preconditioner for as long as that pays."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from firedrake.petsc import PETSc

from estimators.contexts import Borrowed

from ..errors import InputError, SolverError
from ..mesh.forest import Floats, Mask
from .presets import Preset

# Added to the scaled diagonal of the preconditioner alone. It makes a saddle point with a null
# space safe to factorise without pivoting, and costs the Krylov method one more iteration.
SHIFT = 1e-9
FALLBACK_COST = 200  # in iterations
_REASONS = {v: k for k, v in vars(PETSc.KSP.ConvergedReason).items() if k.startswith("DIVERGED")}
_prefixes = itertools.count()


class LinearSolver:
    """Solves with a matrix whose values change from time to time.

    The matrix is scaled in place to a unit diagonal, so that tolerances mean the same in any units.
    `constraints` marks the rows without a diagonal. `null_vectors` span the left null space,
    and `weak_modes` are nearly null on both sides. Their share of the residual is ignored, and the
    solution is kept clear of the weak modes.
    """

    def __init__(
        self,
        name: str,
        matrix: PETSc.Mat,
        preset: Preset,
        constraints: Mask | None = None,
        null_vectors: Sequence[Floats] = (),
        weak_modes: Sequence[Floats] = (),
    ) -> None:
        self.name, self.matrix, self.preset = name, matrix, preset
        self.iterations = 0  # of the latest solve
        self._constraints, self._null_vectors = constraints, [*null_vectors, *weak_modes]
        self._weak_modes = weak_modes
        self._prefix = f"convection_{next(_prefixes)}_"
        self._scale, self._right, self._solution = (matrix.createVecLeft() for _ in range(3))
        self._ksp: PETSc.KSP | None = None
        self._null_space: PETSc.NullSpace | None = None
        self._weak_space: PETSc.NullSpace | None = None
        self._history: list[int] = []  # iteration counts since the preconditioner was built
        self._is_scaled = self._is_fresh = False
        self._largest, self._excess = 0.0, 0
        self._used: set[str] = set()

    def matrix_changed(self) -> None:
        """Call after each assembly into the matrix."""
        self._is_scaled = self._is_fresh = False

    def solve(
        self,
        right: Floats,
        guess: Floats | None = None,
        tolerance: float | None = None,
        rebuild: bool = False,
    ) -> Floats:
        """Solve for this rank's entries.

        The tolerance is relative to the largest right-hand side so far, since the corrections of
        a converging iteration need no more accuracy than its first. One given here is relative to
        this right-hand side.
        """
        if self.preset.fallback and self._excess > FALLBACK_COST:
            self._fall_back()
        spent, cost = self._history, self.preset.setup_cost
        self._prepare(rebuild or (bool(spent) and spent[-1] > (sum(spent) + cost) / len(spent)))
        reason = self._attempt(right, guess, tolerance)
        if reason < 0 and not self._is_fresh:
            self._prepare(rebuild=True)
            reason = self._attempt(right, guess, tolerance)
        if reason < 0 and self.preset.fallback:
            self._fall_back()
            return self.solve(right, guess, tolerance)
        if reason < 0:
            raise SolverError(
                f"the {self.name} solver failed after {self.iterations} iterations "
                f"({_REASONS.get(reason, reason)})"
            )
        self._history.append(self.iterations)
        self._excess += max(self.iterations - self.preset.affordable, 0)
        return self._solution.array_r * self._scale.array_r

    def apply_inverse(self, right: Floats) -> Floats:
        """Solve to about eight digits, many times with one matrix."""
        self._prepare(rebuild=True)
        if (
            not self.preset.is_direct
            or self._ksp is None
            or self.preset.overrides
            or self._weak_modes
        ):
            return self.solve(right, tolerance=1e-8)
        self._load(right)
        self._ksp.getPC().apply(self._right, self._solution)
        return self._solution.array_r * self._scale.array_r

    def norm(self, right: Floats) -> float:
        """Return the scaled norm of a residual."""
        self._load(right)
        return self._right.norm()

    def _fall_back(self) -> None:
        assert self.preset.fallback is not None
        self.preset, self._ksp, self._history = self.preset.fallback, None, []

    def _load(self, right: Floats) -> None:
        self._right.array_w[:] = right * self._scale.array_r
        if self._null_space is not None:
            self._null_space.remove(self._right)

    def _attempt(self, right: Floats, guess: Floats | None, tolerance: float | None) -> int:
        assert self._ksp is not None
        size = self.norm(right)
        if not np.isfinite(size):
            raise SolverError(f"the {self.name} equation has data that are not finite (NaN)")
        if tolerance is None:
            self._largest = max(self._largest, size)
            relative = float(self.preset.overrides.get("ksp_rtol", self.preset.tolerance))
            self._ksp.setTolerances(rtol=0.0, atol=max(relative * self._largest, 1e-300))
        else:
            relative = float(self.preset.overrides.get("ksp_rtol", tolerance))
            self._ksp.setTolerances(rtol=relative, atol=1e-300)
        warm = guess is not None and self._ksp.getType() != "preonly"
        self._ksp.setInitialGuessNonzero(warm)
        if warm:
            self._solution.array_w[:] = guess / self._scale.array_r
        if self._history:
            self._ksp.solve(self._right, self._solution)
        else:  # nested solvers read their options on first use
            with self._options(report_unused=size > 0):
                self._ksp.solve(self._right, self._solution)
        if self._weak_space is not None:
            self._weak_space.remove(self._solution)
        self.iterations = self._ksp.getIterationNumber()
        if self._ksp.getConvergedReason() > 0 and not np.isfinite(self._solution.norm()):
            raise SolverError(f"the {self.name} solver gave values that are not finite (NaN)")
        return self._ksp.getConvergedReason()

    def _prepare(self, rebuild: bool) -> None:
        if self._ksp is None or (rebuild and not self._is_fresh):
            self._equilibrate()
            self._build()
        elif not self._is_scaled:
            self.matrix.diagonalScale(self._scale, self._scale)
        self._is_scaled = True

    def _equilibrate(self) -> None:
        diagonal = self.matrix.getDiagonal()
        if not np.isfinite(diagonal.norm(PETSc.NormType.N1)):
            raise SolverError(
                f"the {self.name} equation has coefficients that are not finite (NaN)"
            )
        if not self._is_scaled:
            self._scale.set(1.0)
        self._rescale(np.sqrt(abs(diagonal.array_r)))
        if self._constraints is not None:
            self._rescale(np.where(self._constraints, self._row_maxima(), 1.0))

    def _row_maxima(self) -> Floats:
        starts, _, values = self.matrix.getValuesCSR()
        return np.maximum.reduceat(abs(values), starts[:-1]) if len(values) else values

    def _rescale(self, sizes: Floats) -> None:
        factor = self._scale.duplicate()
        factor.array_w[:] = 1 / np.where(sizes > 0, sizes, 1.0)
        self.matrix.diagonalScale(factor, factor)
        self._scale.pointwiseMult(self._scale, factor)

    def _span(self, vectors: Sequence[Floats]) -> PETSc.NullSpace:
        basis = orthonormal([vector / self._scale.array_r for vector in vectors], self._scale)
        return PETSc.NullSpace().create(vectors=basis, comm=self.matrix.comm)

    def _build(self) -> None:
        operator, shift = self.matrix, None
        if self._null_vectors:
            self._null_space = self._span(self._null_vectors)
            self._weak_space = self._span(self._weak_modes) if self._weak_modes else None
            self._projected = _Projected(self.matrix, self._null_space, self._weak_space)
            operator = PETSc.Mat().createPython(
                self.matrix.getSizes(), Borrowed(self._projected), self.matrix.comm
            )
            shift = SHIFT * np.any(self._null_vectors, axis=0)
            if self._constraints is not None:
                shift[self._constraints] = -SHIFT
        self._precondition(operator, shift)
        self._history, self._is_fresh = [], True

    def _precondition(self, operator: PETSc.Mat, shift: Floats | None) -> None:
        """Set up the Krylov method, with a preconditioner for the matrix plus a diagonal."""
        if self._ksp is None or self.preset.configure:
            self._ksp = PETSc.KSP().create(self.matrix.comm)
            self._ksp.setOptionsPrefix(self._prefix)
            kind = "aij" if self.preset.configure else self.matrix.getType()
            approximation = self.matrix.convert(kind, PETSc.Mat())
        else:  # the same matrix object keeps its symbolic factorisation
            approximation = self._ksp.getOperators()[1]
            self.matrix.copy(approximation, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        if shift is not None:
            diagonal = PETSc.Vec().createWithArray(shift, comm=self.matrix.comm)
            approximation.setDiagonal(diagonal, PETSc.InsertMode.ADD_VALUES)
        self._ksp.setOperators(operator, approximation)
        self._ksp.getPC().setReusePreconditioner(False)
        with self._options():
            self._ksp.setFromOptions()
            if self.preset.configure:
                self.preset.configure(self._ksp.getPC(), self._scale)
            self._ksp.setUp()
        self._ksp.getPC().setReusePreconditioner(True)

    @contextmanager
    def _options(self, report_unused: bool = False) -> Iterator[None]:
        database = PETSc.Options(self._prefix)
        options = {**self.preset.options, **self.preset.overrides}
        for name, value in options.items():
            database[name] = value
        try:
            yield
        except PETSc.Error as error:
            lines = [line.partition("] ")[2] for line in str(error).splitlines()]
            cause = " ".join(line for line in lines if "() at " not in line).strip()
            kind = InputError if self.preset.overrides else SolverError
            raise kind(f"PETSc refused the {self.name} solver's set-up: {cause}") from error
        finally:
            self._used |= {n for n in options if database.used(n)}
            for name in options:
                del database[name]
        if report_unused and (unused := set(self.preset.overrides) - self._used):
            warnings.warn(
                f"the {self.name} solver did not use {', '.join(sorted(unused))}", stacklevel=1
            )


class _Projected:
    """A matrix with one space removed from its result, and perhaps another from its argument."""

    def __init__(
        self, matrix: PETSc.Mat, left: PETSc.NullSpace, right: PETSc.NullSpace | None
    ) -> None:
        self._matrix, self._left, self._right = matrix, left, right
        self._work = matrix.createVecRight()

    def mult(self, _: PETSc.Mat, vector: PETSc.Vec, result: PETSc.Vec) -> None:
        if self._right is not None:
            vector = vector.copy(self._work)
            self._right.remove(vector)
        self._matrix.mult(vector, result)
        self._left.remove(result)


def orthonormal(arrays: Sequence[Floats], template: PETSc.Vec) -> list[PETSc.Vec]:
    basis: list[PETSc.Vec] = []
    for array in arrays:
        vector = template.duplicate()
        vector.array_w[:] = array
        for earlier in basis:
            vector.axpy(-vector.dot(earlier), earlier)
        vector.normalize()
        basis.append(vector)
    return basis
