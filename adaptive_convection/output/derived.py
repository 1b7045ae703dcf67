"""The fields of a frame that follow from the model's own by formulas."""

import numpy as np
from firedrake import Function, FunctionSpace

from estimators.fem import inset, one_sided

from ..diagnostics.measured.probe import Probe
from ..formulas.coefficients import Coefficient
from ..formulas.vocabulary import STRESSES, VISCOSITY
from ..materials.melting import MELT_FRACTION
from ..model.discrete_model import DiscreteModel


def derived_fields(solution: DiscreteModel, degree: int) -> list[Function]:
    """Return them at the nodes of the frame, each as its own cell sees it."""
    grid = solution.grid
    formulas = _formulas(solution)
    space = FunctionSpace(grid.mesh, "DG", degree, variant="equispaced")
    nodes = grid.polynomials(space).points
    nodes = nodes + inset(grid.mesh) * (nodes.mean(axis=0) - nodes)
    plain = {n: f for n, f in formulas.items() if f.can_sample(f.variables)}
    leaves = np.arange(len(grid.leaves))
    at_nodes = Probe(solution, *plain.values()).variables(
        leaves, nodes[None], {f" {n}": f for n, f in plain.items()}
    )
    fields = []
    for name, formula in formulas.items():
        fields.append(field := Function(space, name=name))
        if name in plain:
            grid.write(field, at_nodes(f" {name}")[..., None])
        else:
            field.interpolate(
                one_sided(solution.symbols(formula, **solution.variables()), grid.mesh)
            )
    if solution.surface is not None and "topography" not in solution.carried:
        height = solution.surface.functions()["height"]
        fields.append(Function(space, name="topography").interpolate(height))
    return fields


def _formulas(solution: DiscreteModel) -> dict[str, Coefficient]:
    """A reader finds the stress of a viscous rock by itself."""
    system = solution.model.system
    physics = system.physics
    names = [*physics.phases, *([MELT_FRACTION] if physics.melting else ())]
    formulas = {name: system.names[name] for name in names}
    if solution.flow.viscosity is None:
        return formulas
    names = [*STRESSES] if physics.is_elastic else []
    if physics.rheology is not None and physics.rheology.yields:
        names.append("plastic_rate")
    own = {
        n: system.stresses[n] for n in names if n in system.stresses and n not in solution.carried
    }
    return own | formulas | {VISCOSITY: system.stresses[VISCOSITY]}
