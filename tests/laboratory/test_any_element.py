"""`Goal` and the indicators from the form alone, for every usual element, against exact solutions."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import assemble, div, dot, dS, ds, dx, grad, jump
from lab_problems import HILL, KINDS, problem, solved, spaces

import estimators
from estimators.fem import cell_diameters
from estimators.forms import differentiated_fields, natural_squares

pytestmark = pytest.mark.mpi
ALL = [pytest.param(kind, marks=pytest.mark.verify) for kind in KINDS]


def goal_of(given, **options):
    return estimators.Goal(
        given.residual, given.goal, given.conditions, given.regularisation, **options
    )


def true_error(given, solution):
    space = solution.function_space()
    exact = given.exact(solution)
    fields = zip(exact if len(space) > 1 else [exact], solution.subfunctions, strict=True)
    slopes = differentiated_fields(given.residual(solution, fd.TestFunction(space)))
    errors = [truth - field for truth, field in fields]
    return assemble(sum(natural_squares(errors, space, slopes)) * dx(degree=8)) ** 0.5


@pytest.mark.parametrize("kind", ALL)
def test_the_goal_s_estimate_is_sharp_and_its_bar_holds(kind, figure):
    given = problem(kind)
    estimate = goal_of(given).estimate(solved(kind, 12))
    effectivity = estimate.error / (given.exact_goal - estimate.value)
    figure(f"effectivity {effectivity:.3f}")
    assert effectivity == pytest.approx(1, abs=0.1)
    assert abs(given.exact_goal - estimate.best) < estimate.bar < 15 * estimate.total
    assert abs(estimate.algebraic_error) < 1e-4 * estimate.total


@pytest.mark.parametrize("kind", ALL)
def test_both_indicators_keep_a_steady_ratio_to_the_error(kind, figure):
    given = problem(kind)
    ratios = []
    for cells in (16, 32):
        solution = solved(kind, cells)
        kinds = estimators.FormResidual, estimators.Hierarchical
        totals = [each(given.residual, given.conditions).estimate(solution).total for each in kinds]
        ratios.append(np.array(totals) / true_error(given, solution))
    figure(f"residual {ratios[1][0]:.2f}, hierarchical {ratios[1][1]:.2f}")
    assert ratios[1] == pytest.approx(ratios[0], rel=0.15)
    assert 1 < ratios[1][0] < 25
    assert 0.2 < ratios[1][1] < 2.5


@pytest.mark.verify
@pytest.mark.parametrize(("family", "degree"), [("N1curl", 1), ("N1curl", 2), ("RT", 1)])
def test_the_hierarchical_indicator_shares_gradients_and_curls_rightly(family, degree, figure):
    """If neighbours disagreed on their moments, the ratio would grow as 1/h."""
    slope = fd.div if family == "RT" else fd.curl

    def exact(mesh):
        x, y, z = fd.SpatialCoordinate(mesh)
        return fd.as_vector([fd.sin(2 * y + x), fd.exp(x * z), fd.cos(x + y - z)])

    def product(first, second):
        return (fd.inner(slope(first), slope(second)) + dot(first, second)) * dx(degree=6)

    def residual(w, v):
        return product(w - exact(w), v)

    ratios = []
    for cells in (2, 4):
        w = fd.Function(fd.FunctionSpace(fd.UnitCubeMesh(cells, cells, cells), family, degree))
        fd.solve(residual(w, fd.TestFunction(w.function_space())) == 0, w)
        estimate = estimators.Hierarchical(residual, norm=lambda e: product(e, e)).estimate(w)
        ratios.append(estimate.total / assemble(product(w - exact(w), w - exact(w))) ** 0.5)
    figure(f"effectivity {ratios[0]:.2f}, {ratios[1]:.2f}")
    assert ratios[1] == pytest.approx(ratios[0], rel=0.2) and 0.5 < ratios[1] < 3


@pytest.mark.parametrize(
    "dimension",
    [pytest.param(2, marks=pytest.mark.wide), pytest.param(3, marks=pytest.mark.verify)],
)
def test_the_residuals_from_the_form_are_those_that_one_derives(dimension):
    """With a flux on side 2, a value on side 1, and a rule that is too low for the bubbles."""
    mesh = fd.UnitSquareMesh(3, 2) if dimension == 2 else fd.UnitCubeMesh(2, 1, 1)
    x, y, *_ = fd.SpatialCoordinate(mesh)
    n = fd.FacetNormal(mesh)
    w = fd.Function(fd.FunctionSpace(mesh, "CG", 2)).interpolate(fd.sin(3 * x + y * y))

    def residual(w, v):
        return ((1 + x) * dot(grad(w), grad(v)) - x * y * v) * dx(degree=4) - y * v * ds(2)

    indicator = estimators.FormResidual(residual, lambda space: fd.DirichletBC(space, 0, 1))
    strong = x * y + div((1 + x) * grad(w))
    assert fd.errornorm(strong, indicator.cell_residuals(w)) < 1e-10
    flux = (1 + x) * dot(grad(w), n)
    walls = tuple(range(3, 2 * dimension + 1))
    facets = [(jump((1 + x) * grad(w), n) ** 2, dS), ((y - flux) ** 2, ds(2)), (flux**2, ds(walls))]
    wanted = estimators.CellIntegrals(mesh, {"cell": [(strong**2, dx)], "facet": facets}, 6)()
    terms = indicator.estimate(w).terms
    size = cell_diameters(mesh)
    assert terms["cell"].dat.data_ro == pytest.approx(size**2 * wanted["cell"], rel=1e-8)
    assert terms["facet"].dat.data_ro == pytest.approx(size * wanted["facet"], rel=1e-8)


@pytest.mark.wide
def test_the_algebraic_error_is_what_finishing_the_solve_would_change():
    finished = solved("CG", 8)
    early = finished.copy(deepcopy=True).assign(0.9 * finished)
    estimate = goal_of(problem("CG")).estimate(early)
    assert estimate.algebraic_error == pytest.approx(assemble((finished - early) * dx), rel=0.05)
    assert estimate.best == pytest.approx(HILL, rel=1e-3)
    shifted = finished.copy(deepcopy=True).assign(finished + 0.1)
    assert goal_of(problem("CG")).estimate(shifted).algebraic_error == pytest.approx(-0.1, rel=0.02)


@pytest.mark.wide
def test_a_richer_space_of_the_user_s_gives_a_better_value():
    solution = solved("CG", 4)
    usual, richer = (
        goal_of(problem("CG"), richer=each).estimate(solution) for each in (None, spaces(("CG", 4)))
    )
    assert abs(richer.best - HILL) < 0.02 * abs(usual.best - HILL)


@pytest.mark.wide
@pytest.mark.parametrize(
    ("own", "richer", "message"),
    [
        (("CG", 2), ("CG", 2), "no richer"),
        (("CG", 1), ("DG", 2), "more continuous"),
        (("DG", 1), ("CG", 4), "does not lie in"),
        (("CG", 1), ("RT", 2), "another shape"),
        (("Morley", 2), None, "MOR2 .* has no next degree"),
    ],
)
def test_an_element_without_a_richer_space_is_refused_before_any_form(own, richer, message):
    solution = fd.Function(spaces(own)(fd.UnitSquareMesh(2, 2)))
    goal = estimators.Goal(None, None, richer=richer and spaces(richer))
    with pytest.raises(ValueError, match=message):
        goal.estimate(solution)


@pytest.mark.wide
@pytest.mark.parametrize(("family", "degree"), [("RT", 1), ("N1curl", 1), ("CR", 1), ("R", 0)])
def test_an_unsolved_projection_is_corrected_exactly(family, degree):
    w = fd.Function(fd.FunctionSpace(fd.UnitSquareMesh(2, 2), family, degree))
    one = fd.as_vector([1, 0]) if w.ufl_shape else 1
    goal = estimators.Goal(lambda w, v: fd.inner(w - one, v) * dx, lambda w: fd.inner(w, one) * dx)
    estimate = goal.estimate(w)
    assert (estimate.best, estimate.algebraic_error) == pytest.approx((1, 1), abs=1e-12)


@pytest.mark.wide
def test_the_hierarchical_error_sees_data_that_the_elements_cannot_hold():
    """A harmonic quadratic is met at the vertices, so all its error is what one degree more adds."""
    mesh = fd.UnitSquareMesh(4, 4)
    x, y = fd.SpatialCoordinate(mesh)
    w = fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(x * x - y * y)
    indicator = estimators.Hierarchical(
        lambda w, v: dot(grad(w), grad(v)) * dx,
        lambda space: fd.DirichletBC(space, x * x - y * y, "on_boundary"),
    )
    gap = x * x - y * y - w - indicator.local_errors(w)
    assert assemble(gap**2 * ds) < 1e-20 < 1e-4 < assemble((x * x - y * y - w) ** 2 * ds)
