"""An estimate may call itself a bound only if it is one, and must do so on ordinary problems."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from firedrake import as_vector, conditional, div, dot, dx, exp, grad, inner, sym
from ufl.domain import extract_unique_domain

import estimators
from estimators.checks.faults import Fault
from estimators.fem.calculus import Parameter
from estimators.scheme import Scheme

mpi, verify = pytest.mark.mpi, pytest.mark.verify


def solved(problem, mesh, degree=1):
    temperature = fd.Function(fd.FunctionSpace(mesh, "DG", degree))
    scheme = Scheme(problem, mesh, degree, problem.penalty_for(temperature))
    test = fd.TestFunction(temperature.function_space())
    fd.solve(
        scheme.residual(temperature, test) == 0,
        temperature,
        solver_parameters={"snes_type": "ksponly"},
    )
    return temperature


def test_the_guarantee_agrees_with_is_bound():
    mesh = fd.UnitSquareMesh(1, 1, comm=fd.COMM_SELF)
    plain = estimators.Estimate.from_terms(mesh, {"one": np.ones(2)})
    assert (plain.is_bound, plain.guarantee) == (False, "indicator")
    assert estimators.Estimate(1.0, plain.cells, {}, True, "").guarantee == "up-to-a-constant"
    sharp = estimators.Estimate.from_terms(
        mesh, {"one": np.ones(2)}, True, guarantee="constant-free"
    )
    assert sharp.guarantee == "constant-free"
    assert replace(sharp, is_bound=False).guarantee == "indicator"
    assert not replace(sharp, total=np.nan).is_bound
    goal = estimators.GoalEstimate(1.0, plain.cells, {}, False, "", 2.0, 3.0, 4.0)
    assert (goal.value, goal.error, goal.magnitude, goal.guarantee) == (2, 3, 4, "indicator")


BREAKS = {
    "nothing": None,
    "reaction": Fault.NEGATIVE_REACTION,
    "inflow": Fault.NEUMANN_INFLOW,
    "parting": Fault.SPREADING_JUMP,
    "meeting": None,  # flows that meet at a facet only help
    "boundary": None,  # what the elements lose of smooth data is counted
    "peak": Fault.UNRESOLVED,
}


def drawn_problem(seed, broken):
    """Return a problem, a poor solution of it, and the exact one. All draws share their kernels."""
    random = np.random.default_rng(seed)
    mesh = fd.UnitSquareMesh(2 * int(random.integers(2, 5)), int(random.integers(2, 6)))
    x, y = fd.SpatialCoordinate(mesh)

    def number(low, high, only=None):
        return Parameter(random.uniform(low, high) * (only in (None, broken)))

    eps, width = number(0.06, 0.2), Parameter(10 ** random.uniform(-4, -2.7))
    distance = (x - number(0.1, 0.9)) ** 2 + (y - number(0.1, 0.9)) ** 2
    exact = x * (number(-1, 1) + number(-1, 1) * y) + number(1, 2, "boundary") * fd.cos(fd.pi * y)
    exact += number(5, 9, "peak") * exp(-distance / width**2)
    left, right = random.uniform(0.8, 1.2) * np.array(
        {"inflow": (-1, -1), "parting": (-1, 1), "meeting": (1, 0.3)}.get(broken, (1, 1))
    )
    velocity = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0))
    velocity.interpolate(as_vector([conditional(x < 0.5, Parameter(left), Parameter(right)), 0]))
    reaction = Parameter(-4.0 if broken == "reaction" else random.uniform(0, 0.01))
    source = -eps * div(grad(exact)) + dot(velocity, grad(exact)) + reaction * exact
    problem = estimators.ConvectionDiffusion(
        velocity=velocity,
        diffusivity=eps,
        reaction=reaction,
        source=source,
        dirichlet={1: exact},
        neumann={2: eps * exact.dx(0), 3: -eps * exact.dx(1), 4: eps * exact.dx(1)},
    )
    # Solving with a wrong source excites whatever the operator amplifies.
    return problem, solved(replace(problem, source=source + number(0, 0.1)), mesh), exact


@pytest.mark.wide
@pytest.mark.parametrize("draws", [pytest.param(1, marks=mpi), pytest.param(12, marks=verify)])
def test_no_constant_free_bound_lies_below_the_error(draws, figure):
    claimed, refused = [], []
    for seed, broken in enumerate(draws * list(BREAKS)):
        problem, temperature, exact = drawn_problem(seed, broken)
        estimator = estimators.Equilibrated(problem)
        estimate = estimator.estimate(temperature)
        ratio = estimate.total / estimator.error(temperature, exact).total
        (claimed if estimate.is_bound else refused).append(ratio)
        if BREAKS[broken] is None:
            assert estimate.guarantee == "constant-free", (seed, estimate.remark)
        else:
            assert estimate.guarantee == "indicator" and BREAKS[broken] in estimate.remark, seed
    figure(f"claimed {min(claimed):.2f} to {max(claimed):.2f}, refused from {min(refused):.2g}")
    assert min(claimed) >= 1
    assert min(refused) < 1  # so the checks were needed


@pytest.mark.wide
@mpi
def test_the_residual_is_a_bound_only_for_a_solution_with_no_inflow_through_a_neumann_side():
    mesh, speed = fd.UnitSquareMesh(12, 12), Parameter(1.0)
    problem = estimators.ConvectionDiffusion(
        velocity=(speed, 0), diffusivity=1, source=1, dirichlet={1: 0}
    )
    space = fd.FunctionSpace(mesh, "CG", 2)
    temperature, test = fd.Function(space), fd.TestFunction(space)
    form = (dot(grad(temperature), grad(test)) + (speed * temperature.dx(0) - 1) * test) * dx
    residual = estimators.Residual(problem)
    fd.solve(form == 0, temperature, fd.DirichletBC(space, 0, 1))
    assert residual.estimate(temperature).guarantee == "up-to-a-constant"
    temperature *= 0.95
    assert residual.estimate(temperature).remark == f"not guaranteed: {Fault.NOT_SOLVED}"
    speed.assign(-1.0)
    fd.solve(form == 0, temperature, fd.DirichletBC(space, 0, 1))
    assert residual.estimate(temperature).remark == f"not guaranteed: {Fault.NEUMANN_INFLOW}"


def level_set(x):
    return fd.Function(fd.FunctionSpace(extract_unique_domain(x), "CG", 1)).interpolate(x)


LAYERS = {
    "conditional": lambda x, at: conditional(x < at, 1.0, 10.0),
    "sign": lambda x, at: 5.5 + 4.5 * fd.sign(x - at),
    "level set": lambda x, at: conditional(level_set(x) >= at, 10.0, 1.0),
}


@pytest.mark.wide
@pytest.mark.parametrize(
    "kind", [pytest.param(k, marks=mpi if k == "conditional" else verify) for k in LAYERS]
)
def test_each_cell_sees_its_own_side_of_a_diffusivity(kind):
    """The exact solution is piecewise linear, so the scheme must find it and leave no residual."""
    mesh, at = fd.UnitSquareMesh(4, 4), Parameter(0.5)
    x, _ = fd.SpatialCoordinate(mesh)
    problem = estimators.ConvectionDiffusion(
        velocity=(0, 0), diffusivity=LAYERS[kind](x, at), dirichlet={1: 0, 2: 0.55}
    )
    temperature = solved(problem, mesh)
    assert fd.errornorm(fd.min_value(x, 0.45 + x / 10), temperature) < 1e-12
    residual = estimators.Residual(problem)
    for estimator in [residual] + [estimators.Equilibrated(problem)] * (kind == "sign"):
        estimate = estimator.estimate(temperature)
        assert estimate.total < 1e-10 and estimate.is_bound, estimate.remark
    assert np.ptp(residual.fitted.samples["diffusivity"], axis=1).max() == 0
    at.assign(0.4)
    assert Fault.DIFFUSIVITY_JUMP in residual.estimate(solved(problem, mesh)).remark


@verify
@pytest.mark.parametrize("datum", ["source", "dirichlet", "neumann", "reaction", "diffusivity"])
@pytest.mark.parametrize("kind", [estimators.Residual, estimators.Equilibrated])
def test_a_narrow_feature_of_any_datum_is_found(kind, datum):
    mesh = fd.UnitSquareMesh(3, 3)
    x, y = fd.SpatialCoordinate(mesh)
    heights = {
        name: Parameter(float(name == datum))
        for name in ("source", "dirichlet", "neumann", "reaction", "diffusivity")
    }
    peak = exp(-1e8 * ((x - 0.81) ** 2 + (y - 0.117) ** 2))
    bump = exp(-1e8 * (x - 0.81) ** 2)
    problem = estimators.ConvectionDiffusion(
        velocity=(0, 0),
        diffusivity=1 + 1e6 * heights["diffusivity"] * peak,
        source=1e8 * heights["source"] * peak,
        reaction=1e8 * heights["reaction"] * peak,
        dirichlet={(1, 2): x, 3: x + heights["dirichlet"] * bump},
        neumann={4: 1e4 * heights["neumann"] * bump},
    )
    estimate = kind(problem).estimate(solved(problem, mesh))
    assert not estimate.is_bound and Fault.UNRESOLVED in estimate.remark
    assert estimate.total > 0.1
    centres = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(x).dat.data_ro
    assert centres[estimate.cells.dat.data_ro.argmax()] > 2 / 3


def channel(viscosity, mesh, degree=2):
    """Return a Stokes problem between a wall at rest and a moving one, and its discrete solution."""
    x, y = fd.SpatialCoordinate(mesh)
    push, wall = Parameter(0.0), as_vector([0, fd.min_value(x, 0.45 + x / 10)])
    force = push * as_vector([fd.sin(3 * y), fd.cos(4 * x)])
    space = fd.VectorFunctionSpace(mesh, "CG", degree) * fd.FunctionSpace(mesh, "CG", degree - 1)
    state, (v, q) = fd.Function(space), fd.TestFunctions(space)
    u, p = fd.split(state)
    form = inner(2 * viscosity * sym(grad(u)), grad(v)) - p * div(v) - q * div(u) - dot(force, v)
    form -= 1e-12 * p * q

    def solve(strength):
        push.assign(strength)
        condition = fd.DirichletBC(space.sub(0), wall, "on_boundary")
        fd.solve(form * dx(degree=6) == 0, state, condition)

    problem = estimators.Stokes(viscosity=viscosity, force=force, dirichlet={"on_boundary": wall})
    return problem, state.subfunctions, solve


@verify
@mpi
def test_the_stokes_estimate_checks_its_hypotheses():
    mesh, at = fd.UnitSquareMesh(16, 16), Parameter(0.5)
    problem, (velocity, pressure), solve = channel(
        conditional(fd.SpatialCoordinate(mesh)[0] < at, 1.0, 10.0), mesh
    )
    estimator = estimators.StokesResidual(problem)
    solve(0.0)  # a shear flow through two layers, which the elements hold exactly
    estimate = estimator.estimate(velocity, pressure)
    assert estimate.total < 1e-9 and estimate.is_bound
    solve(100.0)
    assert estimator.estimate(velocity, pressure).guarantee == "up-to-a-constant"
    unnamed = estimators.StokesResidual(replace(problem, dirichlet={(1, 2): (0, 0)}))
    assert Fault.UNNAMED_SIDE in unnamed.estimate(velocity, pressure).remark
    pressure *= 0.7
    assert Fault.NOT_SOLVED in estimator.estimate(velocity, pressure).remark
    at.assign(0.4)
    assert Fault.VISCOSITY_JUMP in estimator.estimate(velocity, pressure).remark


@verify
@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ("nothing", None),
        ("insulated", Fault.NO_POINCARE),
        ("reversed", Fault.NEUMANN_INFLOW),
        ("unsolved", Fault.NOT_SOLVED),
        ("ageing", Fault.CHANGING_MATERIAL),
    ],
)
def test_the_space_time_bound_says_what_it_is(change, fault):
    mesh, time, step = fd.UnitSquareMesh(12, 12), Parameter(0.0), 0.1
    x, _ = fd.SpatialCoordinate(mesh)
    problem = estimators.ConvectionDiffusion(
        velocity=({"insulated": 0, "reversed": -1}.get(change, 1), 0),
        diffusivity=conditional(x < 0.5, 1, 2) + Parameter(float(change == "ageing")) * time,
        source=1,
        dirichlet={} if change == "insulated" else {1: 0},
    )
    space = fd.FunctionSpace(mesh, "DG", 2)
    temperature, previous, test = fd.Function(space), fd.Function(space), fd.TestFunction(space)
    bound = estimators.SpaceTimeBound()
    bound.start(problem, temperature, 0.0)
    time.assign(step)
    form = Scheme(problem, mesh, 2, problem.penalty_for(temperature)).residual(temperature, test)
    fd.solve(form + (temperature - previous) / step * test * dx == 0, temperature)
    temperature *= 0.5 if change == "unsolved" else 1.0
    bound.add_step(problem, temperature, previous, step, time.assign)
    assert bound.remark == (f"not guaranteed: {fault}" if fault else "")
    assert bound.guarantee == ("indicator" if fault else "up-to-a-constant")

    (numbers, values), resumed = bound.state(), estimators.SpaceTimeBound()
    resumed.restore(numbers, values)
    assert (resumed.remark, resumed.is_bound) == (bound.remark, bound.is_bound)
    resumed.restore({k: v for k, v in numbers.items() if not k.startswith("fault")}, values)
    assert resumed.total == bound.total and Fault.UNCHECKED_PAST in resumed.remark
