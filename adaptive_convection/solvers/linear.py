"""A Krylov solver that keeps its preconditioner for as long as that pays."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Sequence

import numpy as np
from firedrake.petsc import PETSc

from estimators.fem import Borrowed

from ..runtime.arrays import Floats, Mask
from ..runtime.errors import SolverError
from .mumps import factorise
from .options import Options
from .presets import Preset

# Added to the scaled diagonal of the preconditioner alone. It makes a saddle point with a null
# space safe to factorise without pivoting, and costs the Krylov method one more iteration.
SHIFT = 1e-9
FALLBACK_COST = 200  # in iterations
MOST_CORRECTIONS = 20
# Residuals that count as round-off: shares of the solution's norm while the corrections still help
# and once they have stalled, and the share of the right-hand side's that neither may exceed.
# That share is large for a stream function, whose right-hand side falls like h⁴.
NOISE, STALLED_NOISE, WORST_NOISE = 1e-15, 1e-13, 1e-3
DRIFT = 100  # the factor by which a diagonal entry may change before the matrix is scaled anew
_REASONS = {v: k for k, v in vars(PETSc.KSP.ConvergedReason).items() if k.startswith("DIVERGED")}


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
        self._reference = 0.0  # the norm that its tolerance was relative to
        self._constraints, self._null_vectors = constraints, [*null_vectors, *weak_modes]
        self._weak_modes = weak_modes
        self._options = Options(name)
        self._scale, self._right, self._solution, self._residual, self._step = (
            matrix.createVecLeft() for _ in range(5)
        )
        self._ksp: PETSc.KSP | None = None
        self._null_space: PETSc.NullSpace | None = None
        self._weak_space: PETSc.NullSpace | None = None
        self._history: list[int] = []  # iteration counts since the preconditioner was built
        self._is_scaled = self._is_fresh = self._is_new = False
        self._excess = 0.0

    def matrix_changed(self) -> None:
        """Call after each assembly into the matrix."""
        self._is_scaled = self._is_fresh = False

    def solve(
        self,
        right: Floats,
        guess: Floats | None = None,
        tolerance: float | None = None,
        rebuild: bool = False,
        about: Floats | None = None,
        forcing: float = 0.0,
    ) -> Floats:
        """Solve for this rank's entries, until the true residual meets the tolerance.

        The tolerance is relative to the right-hand side. If that is the residual of a state, give
        the state as `about`, with zeros in its fixed rows. The correction is then only as accurate
        as a solve for the whole state would be. It may also leave the share `forcing` of that
        residual.
        """
        if self.preset.fallback and self._excess > FALLBACK_COST:
            self._fall_back()
        spent, cost = self._history, self.preset.setup_cost
        self._prepare(rebuild or (bool(spent) and spent[-1] > (sum(spent) + cost) / len(spent)))
        failure = self._attempt(right, guess, tolerance, about, forcing)
        if failure and not self._is_fresh:
            self._prepare(rebuild=True)
            failure = self._attempt(right, guess, tolerance, about, forcing)
        if failure and self.preset.fallback:
            self._fall_back()
            return self.solve(right, guess, tolerance, about=about, forcing=forcing)
        if failure:
            advice = "; check the PETSc options in [solver]" if self.preset.overrides else ""
            raise SolverError(
                f"the {self.name} solver failed after {self.iterations} iterations {failure}{advice}"
            )
        self._history.append(self.iterations)
        self._excess += max(self.iterations - self.preset.affordable, 0)
        return self._unknowns()

    def apply_inverse(self, right: Floats, tolerance: float = 1e-8) -> Floats:
        """Solve many times with one matrix. Its factors alone give about eight digits."""
        self._prepare(rebuild=True)
        if (
            not self.preset.is_direct
            or self._ksp is None
            or self.preset.overrides
            or self._weak_modes
        ):
            return self.solve(right, tolerance=tolerance)
        self._load(right)
        self._ksp.getPC().apply(self._right, self._solution)
        return self._unknowns()

    def null_vector(self, near: Floats) -> Floats:
        """Return the right null vector that is like `near`. Call it after a solve."""
        latest = self.iterations, self._reference
        self._solution.array_w[:] = near / self._scale.array_r
        self.matrix.mult(self._solution, self._residual)
        product = self._residual.array_r / self._scale.array_r
        vector = near - self.solve(product) if self.norm(product) else near
        self.iterations, self._reference = latest
        return vector

    def norm(self, right: Floats) -> float:
        """Return the scaled norm of a residual."""
        self._load(right)
        return self._right.norm()

    def length(self, change: Floats) -> float:
        """Return the scaled norm of a change of the unknowns."""
        self._step.array_w[:] = change / self._scale.array_r
        return self._step.norm()

    def relative(self, size: float, state: Floats) -> float:
        """Return a residual's norm, less its round-off, over the latest solve's reference."""
        noise = min(STALLED_NOISE * self.length(state), WORST_NOISE * self._reference)
        return (size - noise) / (self._reference or size) if size > noise else 0.0

    def _unknowns(self) -> Floats:
        return self._solution.array_r * self._scale.array_r

    def _load_norm(self, residual: Floats, state: Floats) -> float:
        """Return the scaled norm of the right-hand side for which a state has this residual."""
        self._load(residual)
        self._solution.array_w[:] = state / self._scale.array_r
        return self._true_residual()

    def _imbalance(self, residual: Floats) -> float:
        """Return the unscaled residual over the load that `_load_norm` has just found."""
        rows = slice(None) if self._constraints is None else ~self._constraints
        load = self._residual.array_r / self._scale.array_r
        squares = np.array([each[rows] @ each[rows] for each in (residual, load)])
        left, whole = self.matrix.comm.tompi4py().allreduce(squares)
        return float(np.sqrt(left / max(left, whole))) if left else 0.0

    def _fall_back(self) -> None:
        assert self.preset.fallback is not None
        self.preset, self._ksp, self._history = self.preset.fallback, None, []
        self._excess = 0
        if self.preset.warning:
            warnings.warn(f"{self.name}: {self.preset.warning}", stacklevel=1)

    def _load(self, right: Floats) -> None:
        self._right.array_w[:] = right * self._scale.array_r
        if self._null_space is not None:
            self._null_space.remove(self._right)

    def _attempt(
        self,
        right: Floats,
        guess: Floats | None,
        tolerance: float | None,
        about: Floats | None,
        forcing: float,
    ) -> str:
        """Return what went wrong, or "" once the solution is in place.

        A Krylov method may report on another norm than the true residual's, or on none. So it only
        supplies corrections, and the true residual decides how many.
        """
        load = 0.0 if about is None else self._load_norm(right, about)
        given = self.norm(right)
        size = self._reference = max(given, load)
        if not np.isfinite(size):
            raise SolverError(f"the {self.name} equation has data that are not finite (NaN)")
        tolerance = float(self.preset.overrides.get("ksp_rtol", tolerance or self.preset.tolerance))
        if size and forcing and "ksp_rtol" not in self.preset.overrides:
            # Scaling hides the residual of stiff rows, so it must also be small without that.
            is_hidden = about is not None and self._imbalance(right) > tolerance
            tolerance = max(NOISE if is_hidden else tolerance, forcing * given / size)
        is_warm = guess is not None and size > 0
        self._solution.array_w[:] = guess / self._scale.array_r if is_warm else 0.0
        self.iterations, reason, earlier = 0, 0, np.inf
        left = self._true_residual() if is_warm else self._right.copy(self._residual).norm()
        for corrections in itertools.count():
            has_stalled = not left < earlier / 2 or reason < 0 or corrections == MOST_CORRECTIONS
            # No method gets below the round-off of the product, which stiff regions make large.
            noise = (STALLED_NOISE if has_stalled else NOISE) * self._solution.norm()
            if left <= max(tolerance * size, min(noise, WORST_NOISE * size) * bool(corrections)):
                return ""
            if has_stalled:
                break
            reason, earlier = self._improve(tolerance * size / left), left
            left = self._true_residual()
        cause = _REASONS.get(reason, "its corrections do not converge")
        return f"({cause}), at a relative residual of {left / size:.1e} for {tolerance:.0e}"

    def _improve(self, reduction: float) -> int:
        """Add the Krylov method's correction for the present residual, and return its verdict."""
        ksp = self._ksp
        assert ksp is not None
        ksp.setTolerances(rtol=0.9 * reduction, atol=1e-300)
        ksp.setInitialGuessNonzero(False)
        if self._is_new:  # nested solvers read their options on first use
            with self._options.lent(self.preset):
                ksp.solve(self._residual, self._step)
            self._options.review(self.preset)
            self._is_new = False
        else:
            ksp.solve(self._residual, self._step)
        self._solution.axpy(1.0, self._step)
        if self._weak_space is not None:
            self._weak_space.remove(self._solution)
        self.iterations += ksp.getIterationNumber()
        return ksp.getConvergedReason()

    def _true_residual(self) -> float:
        self.matrix.mult(self._solution, self._residual)
        self._residual.aypx(-1.0, self._right)
        if self._null_space is not None:
            self._null_space.remove(self._residual)
        return self._residual.norm()

    def _prepare(self, rebuild: bool) -> None:
        if self._ksp is not None and not self._is_scaled and not rebuild:
            self.matrix.diagonalScale(self._scale, self._scale)
            self._is_scaled, rebuild = True, self._has_drifted()
        if self._ksp is None or (rebuild and not self._is_fresh):
            self._equilibrate()
            self._build()
        self._is_scaled = True

    def _has_drifted(self) -> bool:
        """Tell whether the kept scale would make the residual's norm blind to some rows."""
        diagonal = abs(self.matrix.getDiagonal().array_r)
        diagonal = diagonal if self._constraints is None else diagonal[~self._constraints]
        is_far = (diagonal > DRIFT) | ((diagonal > 0) & (diagonal < 1 / DRIFT))
        return self.matrix.comm.tompi4py().allreduce(int(is_far.any())) > 0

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
            shift = np.where(self._constraints, -SHIFT, 0.0 if shift is None else shift)
        self._precondition(operator, shift)
        self._history, self._is_fresh, self._is_new = [], True, True

    def _precondition(self, operator: PETSc.Mat, shift: Floats | None) -> None:
        """Set up the Krylov method, with a preconditioner for the matrix plus a diagonal."""
        is_new = self._ksp is None or self.preset.configure
        if self._ksp is None or is_new:
            self._ksp = PETSc.KSP().create(self.matrix.comm)
            self._ksp.setOptionsPrefix(self._options.prefix)
        if shift is None and not (self.preset.configure or self.preset.overrides):
            approximation = self.matrix  # factors need no copy to outlast it
        elif is_new:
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
        with self._options.lent(self.preset):
            self._ksp.setFromOptions()
            if self.preset.configure:
                self.preset.configure(self._ksp.getPC(), self._scale)
            factorise(self._ksp.getPC())
            self._ksp.setUp()
        self._ksp.getPC().setReusePreconditioner(True)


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
