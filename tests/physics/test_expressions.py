import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adaptive_convection.formulas.language import FUNCTIONS, parse

VALUES = {"x": 0.5, "y": 2.0}


def read(text):
    return parse(text, ("x", "y"), {})


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-y^2 + 2^3^2", 508),
        ("1 - x - y / 4 * 2", -0.5),
        ("SIN(PI * x) + ln(e)", 2),
        ("y² − 3×x", 2.5),
        ("if(x < 1 && y >= 2, 7, 9)", 7),
        ("7 if not x < 1 else 9", 9),
        ("(0 < x < 1) + (y > 3 or x > 3)", 1),
        ("max(x, y, 3) + erfc(0) + atan2(y, 0)", 4 + math.pi / 2),
        (" + ".join(["x"] * 900), 450),
    ],
)
def test_values(text, value):
    assert read(text).evaluate(VALUES) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').getcwd()", "not arithmetic"),
        ("x.real", "not arithmetic"),
        ("[x for x in y]", "not arithmetic"),
        ("open(1)", "unknown function 'open'"),
        ("sinn(x)", "did you mean 'sin'"),
        ("X + 1", "did you mean 'x'"),
        ("2x", r"write products with \*"),
        ("0,5", "decimals with a point"),
        ("sin(x", "never closed"),
        ("x / 0", "division by zero"),
        ("9^9^9^9", "not a finite number"),
        ("sqrt(x, y)", "takes 1"),
        ("sin(" * 100 + "x" + ")" * 100, "nested more than"),
        ("(" * 3000 + "x" + ")" * 3000, "nested more than"),
        ("-" * 9000 + "x", "nested more than"),
        ("x" + " " * 30_000, "the limit is"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


@given(st.text("xy01.e+-*/^()<>=, sinmax", max_size=20))
def test_any_text_is_read_or_refused(text):
    try:
        assert read(text).variables <= {"x", "y"}
    except ValueError as error:
        assert "\n" not in str(error)


def test_a_level_set_is_positive_exactly_in_its_region():
    region = read("x^2 + y^2 < 1 and not (x < 0 or 0.2 < y <= 0.5)")
    points = dict(zip("xy", np.random.default_rng(0).uniform(-1, 1, (2, 500)), strict=True))
    assert np.array_equal(region.level_set().evaluate(points) > 0, region.evaluate(points) == 1)


def test_kernels_and_numpy_agree_on_every_function():
    from firedrake import Function

    from adaptive_convection.formulas.coefficients import Formula
    from adaptive_convection.formulas.variables import FormulaVariables
    from adaptive_convection.mesh.domains.box import box
    from adaptive_convection.mesh.grid import Grid

    arguments = {
        "atan2": "x, y",
        "pow": "x, y",
        "min": "x, y",
        "max": "x, y",
        "where": "x < y and not x > 0.6, x, 2",
    }
    text = " + ".join(
        f"{i} * {name}({arguments.get(name, 'x')})" for i, name in enumerate(FUNCTIONS, start=1)
    )
    formula, grid = Formula(text + " + (x - y)^2 + 3^x"), Grid(box([1, 1], [3, 3]))
    symbols = FormulaVariables(grid, {})
    values = grid.read(Function(grid.space(0)).interpolate(symbols(formula)))[..., 0]
    assert values == pytest.approx(formula.at_points(grid.locate(np.array([[1 / 3, 1 / 3]])), 0.0))
