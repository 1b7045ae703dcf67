"""The terms of the space-time bound that join two time levels (Cox 2017, §4.6)."""

import numpy as np
import ufl
from firedrake import Function, MeshGeometry
from ufl import div, dot, dS, dx, grad, jump
from ufl.core.expr import Expr

from ..estimate import CellIntegrals, Integral
from ..fem.calculus import Parameter, larger_side
from ..fem.geometry import Floats, facet_diameter
from .levels import Level

Fields = dict[str, Expr]


class StepTerms:
    """S2, S4, T1 and T2 per unit time, on a mesh that holds both levels exactly."""

    def __init__(self, level: Level, mesh: MeshGeometry | None) -> None:
        self.mesh = mesh = mesh or level.mesh
        self._level, names = level, level.names
        self._old, self._new = (Function(level.space(mesh, len(names))) for _ in range(2))
        self._now = Function(level.space(mesh, names.index("temperature")))
        self._step, self._fraction, self._mean = Parameter(1.0), Parameter(0.0), Parameter(0.0)
        old, new, now = (
            dict(zip(names, function, strict=False))
            for function in (self._old, self._new, self._now)
        )
        self._in_space = CellIntegrals(mesh, self._mesh_terms(old, new), 2 * level.degree)
        self._in_time = CellIntegrals(mesh, self._time_terms(old, new, now), 2 * level.degree)
        moments = {"heat": [(new["temperature"], dx)], "volume": [(ufl.as_ufl(1.0), dx)]}
        self._moments = CellIntegrals(mesh, moments, level.degree)

    def set_ends(self, old: Function, new: Function, step: float) -> None:
        self._old.dat.data_wo[:], self._new.dat.data_wo[:] = old.dat.data_ro, new.dat.data_ro
        self._step.assign(step)
        self._mean.assign(np.divide(*self._sums(self._moments)))

    def in_space(self) -> Floats:
        """Return S2, S4, and the squared bulge of the parabola in the middle of the step."""
        return self._sums(self._in_space)

    def in_time(self, fraction: float, data: Function) -> Floats:
        """Return T1 and T2 at a fraction of the step, where the problem has these data."""
        self._fraction.assign(fraction)
        self._now.dat.data_wo[:] = data.dat.data_ro
        return self._sums(self._in_time)

    def weight_growth(self) -> Floats:
        """Return the change of log ψ over the step."""
        column = self._level.names.index("exponent")
        return self._new.dat.data_ro[:, column] - self._old.dat.data_ro[:, column]

    def _sums(self, integrals: CellIntegrals) -> Floats:
        return self.mesh.comm.allreduce(np.array([cells.sum() for cells in integrals().values()]))

    def _mesh_terms(self, old: Fields, new: Fields) -> dict[str, list[Integral]]:
        rate = (new["temperature"] - old["temperature"]) / self._step
        unresolved = new["source"] - new["operator"] - new["capacity"] * (rate + new.get("lead", 0))
        weight = ufl.exp(ufl.max_value(old["exponent"], new["exponent"])) * new["capacity"] ** 2
        weight *= _dual_weight(old, new) * facet_diameter(self.mesh)
        jumps = [(larger_side(weight) * jump(rate) ** 2, dS)]
        for i, (side, _) in enumerate(self._level.dirichlet):
            data_rate = (new[f"dirichlet{i}"] - old[f"dirichlet{i}"]) / self._step
            jumps.append((weight * (rate - data_rate) ** 2, side))
        bulge = (
            ufl.exp(new["exponent"]) * new["capacity"] * (self._step * new.get("bend", 0) / 8) ** 2
        )
        return {
            "s2": [(new["cell_weight"] ** 2 * unresolved**2, dx)],
            "s4": jumps,
            "bulge": [(bulge, dx)],
        }

    def _time_terms(self, old: Fields, new: Fields, now: Fields) -> dict[str, list[Integral]]:
        level, ends = self._level, ((1 - self._fraction, old), (self._fraction, new))

        def between(name: str) -> Expr:
            return sum(share * end[name] for share, end in ends)

        def flow(fields: Fields) -> Expr:
            return ufl.as_vector([fields[f"flow{i}"] for i in range(self.mesh.geometric_dimension)])

        exponent, diffusivity = between("exponent"), new["diffusivity"]
        weight, carried = ufl.exp(exponent), 0 * flow(now)
        rest = (
            now["source"]
            - new["source"]
            + (1 - self._fraction) * (new["operator"] - old["operator"])
        )
        for share, end in ends:
            lag = flow(end) - flow(now)
            excess = end["temperature"] - self._mean  # no flow moves a constant
            carried += share * lag * excess
            rest += share * (end["reaction"] - now["reaction"]) * end["temperature"]
            rest -= share * (dot(lag, grad(exponent)) + div(lag)) * excess

        first = [(weight * dot(carried, carried) / diffusivity, dx)]
        if "bend" in new:
            bulge = self._step * self._fraction * (self._fraction - 1) / 2 * new["bend"]
            rest += new["capacity"] * (new["lead"] - (self._fraction - 0.5) * new["bend"])
            rest -= dot(flow(now), grad(bulge)) + now["reaction"] * bulge
            first.append((weight * diffusivity * dot(grad(bulge), grad(bulge)), dx))
        second = [(weight * _dual_weight(old, new) * rest**2, dx)]
        penalty = (
            level.problem.penalty_for(level.temperature) * diffusivity / facet_diameter(self.mesh)
        )
        for i, (side, _) in enumerate(level.dirichlet):
            first.append(
                (weight * penalty * (now[f"dirichlet{i}"] - between(f"dirichlet{i}")) ** 2, side)
            )
        for i, (side, _) in enumerate(level.neumann):
            missed = now[f"neumann{i}"] - between(f"neumann{i}")
            second.append((weight * Parameter(level.length) / diffusivity * missed**2, side))
        return {"t1": first, "t2": second}


def _dual_weight(old: Fields, new: Fields) -> Expr:
    """Return min(1/L, ℓ²/ε), at whichever end of the step it is larger."""
    return ufl.max_value(old["dual_weight"], new["dual_weight"])
