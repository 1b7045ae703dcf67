"""Telling when shear bands are as narrow as the mesh lets them be."""

import numpy as np
import ufl
from firedrake import Function

from estimators import CellIntegrals
from estimators.fem import facet_diameter

from ..formulas.coefficients import Formula
from ..mesh.lattices import lattice
from ..model.discrete_model import DiscreteModel
from .measured.probe import Probe

PLASTIC = 0.1  # the share of the dissipation from which yielding matters
NARROWEST = 3.0  # cells across a band that has a width of its own
GAUSSIAN = 1.67  # a bell's full width at half its height, over the root of ∫f²/∫|∇f|²


def follows_mesh(solution: DiscreteModel) -> bool:
    """Tell whether yielding matters, and gathers in bands of fewer than a few cells across."""
    model = solution.model
    grid = solution.grid
    rheology = model.physics.rheology
    if rheology is None or not rheology.yields or model.velocity.prescribed:
        return False
    formulas = {name: model.system.stresses[name] for name in ("plastic_rate", "stress")}
    if not all(each.can_sample(each.variables) for each in formulas.values()):
        return False
    nodes = lattice(grid.layout.reference_corners, 3)
    nodes = (3 * nodes + nodes.mean(axis=0)) / 4
    probe = Probe(solution, *formulas.values(), Formula("strain_rate"))
    variable = probe.variables(grid.leaves, nodes[None], formulas)
    volumes = grid.by_cell(grid.volumes)
    stress = variable("stress")
    yielding = grid.ranks.sum(volumes @ (stress * variable("plastic_rate")).mean(axis=1))
    whole = grid.ranks.sum(volumes @ (stress * variable("strain_rate")).mean(axis=1))
    if not yielding > PLASTIC * whole:
        return False

    rate = Function(grid.space(0))
    rate.dat.data_wo[:] = np.nan_to_num(variable("plastic_rate")).mean(axis=1)
    terms = {
        "size": [(rate**2, ufl.dx)],
        "steps": [(ufl.avg(facet_diameter(grid.mesh)) * ufl.jump(rate) ** 2, ufl.dS)],
    }
    size, steps = (grid.ranks.sum(v.sum()) for v in CellIntegrals(grid.mesh, terms, 2)().values())
    return GAUSSIAN**2 * size < NARROWEST**2 * steps
