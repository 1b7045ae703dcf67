"""How the fields that the flow carries share the mesh."""

from collections.abc import Mapping

import numpy as np

from ..diagnostics.measured.probe import Probe
from ..formulas.coefficients import Formula, as_coefficient
from ..mesh.lattices import lattice
from ..model.discrete_model import DiscreteModel
from ..runtime.arrays import Floats

PLAIN_SHARE = 0.15  # of the fields' weight, that goes by their jumps wherever those are
JUMP = 12.0  # with the degree plus 1: a cell's mean squared error is its squared jumps over this


def shares_of_fields(solution: DiscreteModel, jumps: Mapping[str, Floats]) -> dict[str, Floats]:
    """Return for each field and owned cell a share of the indicator. All of them add up to 1.

    Most of it goes to where the fields' errors disturb the flow. The rest keeps them sharp elsewhere,
    since they may come to matter there.
    """
    total = solution.grid.ranks.sum
    sums = {name: total(each.sum()) for name, each in jumps.items()}
    rough = {name: each for name, each in jumps.items() if sums[name] > 0}
    plain = {name: each / sums[name] / len(rough) for name, each in rough.items()}
    felt = _disturbances(solution, rough)
    whole = sum(total(each.sum()) for each in felt.values())
    if not 0 < whole < np.inf:
        return plain
    return {
        name: PLAIN_SHARE * share + (1 - PLAIN_SHARE) * felt.get(name, 0.0) / whole
        for name, share in plain.items()
    }


def _disturbances(solution: DiscreteModel, jumps: Mapping[str, Floats]) -> dict[str, Floats]:
    """Return the dissipation of the false flow that each field's error drives in each owned cell.

    An error δη of the viscosity η gives 4ε̇²δη²/η, and an error δf of the force h²δf²/η.
    """
    model = solution.model
    physics = model.physics
    grid = solution.grid
    viscosity = physics.viscosity
    weight = Formula("g * rho", g=as_coefficient(physics.gravity), rho=physics.density or 0.0)
    for name, rayleigh in model.system.buoyancies.items():
        if rayleigh:
            weight = Formula("rest + Ra * C", rest=weight, Ra=rayleigh, C=Formula(name))
    laws = [viscosity, weight, *(physics.force or ())]
    used = {"strain_rate"}.union(*(law.variables for law in laws))
    if model.velocity.prescribed or not used & jumps.keys():
        return {}
    if not all(law.can_sample(used) for law in laws):
        return {}

    probe = Probe(solution, Formula("strain_rate"), *laws)
    nodes = lattice(grid.layout.reference_corners, 2)
    nodes = (nodes + nodes.mean(axis=0)) / 2
    variable = probe.variables(grid.leaves, nodes[None], {})
    values = {name: variable(name) for name in used}
    volumes = grid.by_cell(grid.volumes)[:, None]
    widths = volumes ** (1 / grid.domain.dimension)

    def with_error(name: str, sign: int) -> list[Floats]:
        degree = solution.carried[name].degree
        error = np.sqrt(jumps[name][:, None] * widths / volumes / (JUMP * (degree + 1)))
        changed = values | {name: values[name] + sign * error}
        return [law.at(changed) + 0 * changed[name] for law in laws]

    found = {}
    with np.errstate(all="ignore"):
        for name in sorted(used & jumps.keys()):
            (first, *lower), (second, *upper) = with_error(name, -1), with_error(name, 1)
            stress = 2 * values["strain_rate"] * (second - first)
            squares = stress**2
            for below, above in zip(lower, upper, strict=True):
                squares += (widths / model.flow_degree * (above - below)) ** 2
            found[name] = np.nan_to_num(volumes * squares / np.maximum(first, second)).mean(axis=1)
    return found
