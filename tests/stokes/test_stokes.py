"""Stokes flow on curved domains and across jumps, and the scalable solver."""

import assess
import numpy as np
import pytest

from support import FLOW_ONLY, SMALL_PLUME, final, history, measure, slope, state_of

verify = pytest.mark.verify


def sampled_error(state, exact):
    """The relative L² error of the velocity, by quadrature in up to 600 cells."""
    grid, velocity = state.solution.grid, state.solution.flow.velocity_values
    polynomials = grid.polynomials(velocity.function_space())
    points, weights = polynomials.quadrature(5)
    chosen = np.random.default_rng(0).permutation(len(grid.leaves))[:600]
    true = np.apply_along_axis(exact, -1, grid.locate(points, chosen))
    found = polynomials.evaluate(points) @ grid.read(velocity)[chosen]
    squares = [
        grid.volumes[chosen] @ np.square(v).sum(axis=2) @ weights for v in (found - true, true)
    ]
    return np.sqrt(np.divide(*state.comm.allreduce(np.array(squares))))


@pytest.mark.parametrize(
    ("shape", "wall"),
    [
        pytest.param("annulus", "free-slip", marks=pytest.mark.mpi),
        *[
            pytest.param(*pair, marks=verify)
            for pair in (("annulus", "no-slip"), ("shell", "free-slip"), ("shell", "no-slip"))
        ],
    ],
)
def test_the_analytical_flows_of_kramer_et_al(shape, wall, figure):
    slip = {"free-slip": "FreeSlip", "no-slip": "ZeroSlip"}[wall]
    if shape == "annulus":
        solution = getattr(assess, f"CylindricalStokesSolutionSmooth{slip}")(2, 3)
        density, cells, levels = "(r / 2.22)^3 * (x^2 - y^2) / r^2", [4, 32], (2, 4)
    else:
        solution = getattr(assess, f"SphericalStokesSolutionSmooth{slip}")(2, 2, 3)
        density, cells, levels = (
            "(r / 2.22)^3 * sqrt(15 / (32 * pi)) * (x^2 - y^2) / r^2",
            [3, 16],
            (0, 3),
        )
    case = FLOW_ONLY | {"domain": {"shape": shape, "cells": cells}, "physics": {"density": density}}
    case["velocity"] = {"boundary": {"inner": wall, "outer": wall}}
    errors = [
        sampled_error(final(case, {"adapt.min_level": level}), solution.velocity_cartesian)
        for level in levels
    ]
    figure(f"errors {errors[0]:.2e}, {errors[1]:.2e}; rate {np.log2(errors[0] / errors[1]):.2f}")
    assert np.log2(errors[0] / errors[1]) > (
        2.9 if shape == "annulus" else 2.75
    )  # 3 layers are few


def solcx(contrast):
    """Return the exact velocity of SolCx, from its stream function Ψ(x) sin πy in each half."""
    import sympy

    x, pi = sympy.Symbol("x"), sympy.pi
    unknowns, halves = sympy.symbols("c:8"), []
    basis = [sympy.sinh(pi * x), sympy.cosh(pi * x), x * sympy.sinh(pi * x), x * sympy.cosh(pi * x)]
    for viscosity, weights in ((1, unknowns[:4]), (contrast, unknowns[4:])):
        psi = (np.dot(weights, basis) - sympy.sin(pi * x) / (4 * pi**3)) / viscosity
        shear, normal = psi.diff(x, 2) + pi**2 * psi, psi.diff(x, 3) - 3 * pi**2 * psi.diff(x)
        halves.append([psi, psi.diff(x), viscosity * shear, viscosity * normal])
    walls = [half[i].subs(x, end) for end, half in enumerate(halves) for i in (0, 2)]
    joints = [(left - right).subs(x, 0.5) for left, right in zip(*halves, strict=True)]
    matrix, right = sympy.linear_eq_to_matrix([row.evalf(30) for row in walls + joints], unknowns)
    values = dict(zip(unknowns, matrix.LUsolve(right), strict=True))
    psi, slant = (
        "where(x < 0.5, {}, {})".format(*(half[i].subs(values) for half in halves)) for i in (0, 1)
    )
    return [f"pi * {psi} * cos(pi * y)", f"-{slant} * sin(pi * y)"]


@verify
@pytest.mark.parametrize("preset", ["direct", "iterative"])
def test_solcx_with_a_viscosity_jump_of_a_million(preset, figure):
    physics = {"viscosity": "where(x < 0.5, 1, 1e6)", "density": "-sin(pi * y) * cos(pi * x)"}
    case = FLOW_ONLY | {
        "physics": physics,
        "velocity": {"exact": solcx(10**6)},
        "solver": {"stokes": preset},
    }
    sizes = (16, 32, 64)
    errors = [measure(final(case, {"domain.cells": [n, n]}))["velocity_error"] for n in sizes]
    figure(f"error {errors[-1]:.2e}, rate {slope(sizes, errors):.2f}")
    assert slope(sizes, errors) > 2.9


@pytest.mark.wide
@pytest.mark.parametrize(
    ("dimension", "cells", "level"),
    [pytest.param(2, 8, 2, marks=pytest.mark.mpi), pytest.param(3, 4, 0, marks=verify)],
)
def test_iteration_counts_stay_level_on_adapted_meshes(dimension, cells, level, figure):
    radius = "(x - 0.5)^2 + (y - 0.5)^2" + " + (z - 0.5)^2" * (dimension == 3)
    overrides = {
        "domain.size": [1] * dimension,
        "domain.cells": [cells] * dimension,
        "solver.stokes": "iterative",
    }
    overrides |= {
        "physics.viscosity": "exp(-log(1000) * T)",
        "temperature.initial": f"exp(-12 * ({radius}))",
    }
    state = state_of("plume", overrides)
    forest, counts = state.model.system.domain.roots, {}
    for _ in range(level):
        forest = forest.refined(np.ones(len(forest), bool))
    for _ in range(2):
        forest = forest.refined(
            np.linalg.norm(forest.points[forest.cells].mean(axis=1) - 0.5, axis=1) < 0.3
        )
    smallest = len(forest)
    for growth in (1, 4, 16):
        while len(forest) < growth * smallest:
            forest = forest.refined(np.ones(len(forest), bool))
        solution = state.build(forest)
        solution.energy.start(solution.symbols(state.model.temperature.initial))
        solution.flow.solve(0.0)
        counts[len(forest)] = solution.flow.iterations
    figure(counts)
    assert max(counts.values()) < 1.3 * counts[smallest]


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param({}, marks=pytest.mark.mpi),
        pytest.param({"physics.diffusivity": 300}, marks=verify),
    ],
)
def test_the_presets_agree(changes):
    both = [
        history(
            "plume",
            SMALL_PLUME
            | changes
            | {"solver.stokes": preset, "solver.energy": preset, "adapt.indicator": "none"},
        )
        for preset in ("direct", "iterative")
    ]
    for name in ("vrms", "nusselt_bottom"):
        assert both[1][name] == pytest.approx(both[0][name], rel=1e-6)


@verify
@pytest.mark.parametrize("cell_type", ["quadrilateral", "hexahedron"])
def test_blankenbach_on_blocks(cell_type):
    overrides = {
        "domain.cell_type": cell_type,
        "domain.cells": [16, 16],
        "temperature.degree": 2,
        "velocity.degree": 2,
    }
    if cell_type == "hexahedron":
        overrides |= {"domain.size": [1, 0.1, 1], "domain.cells": [16, 1, 16]}
        overrides["temperature.initial"] = "1 - z + 0.05 * cos(pi * x) * sin(pi * z)"
    row = measure(final("blankenbach-1a", overrides))
    assert (row["nusselt_top"], row["vrms"]) == pytest.approx((4.884409, 42.864947), rel=5e-4)


@verify
def test_a_viscosity_that_depends_on_pressure():
    """Under the force −1 the pressure is 1 − y to first order, with its zero at the top."""
    case = FLOW_ONLY | {"physics": {"density": "1 + 1e-4 * cos(pi * x) * sin(pi * y)"}}
    speeds = [
        measure(final(case, {"physics.viscosity": law}))["vrms"]
        for law in ("exp(3 * p)", "exp(3 * (1 - y))")
    ]
    assert speeds[0] == pytest.approx(speeds[1], rel=1e-4)


@verify
def test_the_coupled_estimator_restores_the_rate_at_a_corner(tmp_path, figure):
    """The singular flow in an L-shaped domain (Verfürth 1989)."""
    import meshio
    import ufl
    from firedrake import assemble

    from adaptive_convection.mesh.domains.box import box
    from support import states

    square = box([2, 2], [4, 4], [-1, -1]).roots
    centres = square.points[square.cells].mean(axis=1)
    cells = square.cells[(centres[:, 0] < 0) | (centres[:, 1] > 0)]
    meshio.write_points_cells(
        tmp_path / "l.msh", square.points, [("triangle", cells)], file_format="gmsh22"
    )
    exact = [
        f"r^s * ((1 + s) * {f}(a) * psi + {g}(a) * slant)"
        for f, g in (("sin", "cos"), ("-cos", "sin"))
    ]
    case = FLOW_ONLY | {
        "constants": {
            "s": 0.54448373678246,
            "w": "cos(1.5 * pi * s)",
            "a": "atan2(-x - y, y - x + 1e-300) + 0.75 * pi",
            "psi": "w * sin((1 + s) * a) / (1 + s) - cos((1 + s) * a)"
            " - w * sin((1 - s) * a) / (1 - s) + cos((1 - s) * a)",
            "slant": "w * cos((1 + s) * a) + (1 + s) * sin((1 + s) * a)"
            " - w * cos((1 - s) * a) - (1 - s) * sin((1 - s) * a)",
        },
        "domain": {"shape": "gmsh", "file": str(tmp_path / "l.msh")},
        "velocity": {"boundary": {"all": exact}, "exact": exact},
    }

    def rate(indicator):
        sizes, errors = [], []
        for state in states(case, {"adapt.indicator": indicator, "adapt.max_cells": 3100}):
            gap = ufl.grad(
                state.solution.flow.velocity
                - state.solution.symbols.vector(state.solution.model.velocity.exact)
            )
            sizes.append(len(state.solution.grid))
            errors.append(assemble(ufl.inner(gap, gap) * ufl.dx(degree=10)) ** 0.5)
        return slope(sizes[-5:], errors[-5:])

    adaptive, uniform = rate("coupled"), rate("uniform")
    figure(f"adaptive {adaptive:.2f}, uniform {uniform:.2f}")
    assert adaptive > 0.9 and uniform < 0.35
