"""The jumps and features that are found in data, against those that the formulas were given."""

import numpy as np
import pytest

import adaptive_convection as ac
from adaptive_convection.formulas.language import parse
from adaptive_convection.formulas.names import coefficients_in
from adaptive_convection.formulas.ranges import Range, range_of
from adaptive_convection.physics.timetable import Timetable


def timetable_of(heating, end=1.0, **parts):
    model = ac.Model(physics=ac.Physics(heating=heating), time=ac.Time(end=end), **parts)
    resolved = {name: getattr(model.resolved, name) for name in ("physics", "temperature")}
    return Timetable(model.system, dict(coefficients_in(resolved)), end)


def walk(timetable, end=1.0):
    """Return the times of the longest steps that are allowed."""
    times = [0.0]
    while times[-1] < end:
        assert len(times) < 20_000
        times.append(min(times[-1] + timetable.longest_step(times[-1]), end))
    return np.array(times)


def table(folder, times, values):
    np.savetxt(folder / "history.txt", np.column_stack([times, values]))
    return ac.DataFile(file=folder / "history.txt", outside="nearest")


def assert_jumps(timetable, expected, end=1.0):
    assert len(timetable.jumps) == len(expected)
    for (before, after), time in zip(timetable.jumps, expected, strict=True):
        assert before < time < after or before == time == 0
        assert after - before < 3e-12 * end


@pytest.mark.parametrize(
    "formula",
    [
        "sin(7 * t) * cos(3 * t) - tan(t)",
        "exp(-t^2) / (1 + t^2) + t^3 + t^-2 + 2^t",
        "where(t > 0.2 and not t > 1, abs(t - 0.5), sign(t)) + min(t, 1 - t) * max(t, 0)",
        "atan2(sin(4 * t), cos(4 * t)) + asin(sin(t)) + acos(t / 9) + atan(t)",
        "sqrt(abs(t)) + log(3 + t) + cosh(t) - sinh(t) * tanh(t) + erfc(t)",
    ],
)
def test_ranges_hold_the_values(formula):
    tree = parse(formula, None, {})
    random = np.random.default_rng(1)
    starts = random.uniform(-2, 2, 500)
    stops = starts + 10 ** random.uniform(-3, 0.5, 500)
    bounds = range_of(tree, {"t": Range(starts, stops)})
    values = tree.evaluate({"t": np.linspace(starts, stops, 50)})
    assert (values >= bounds.low - 1e-9).all()
    assert (values <= bounds.high + 1e-9).all()


@pytest.mark.parametrize("end", [1.0, 3e15])
@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("where(s > 0.504 and s < 0.509, 200, 0)", [0.504, 0.509]),
        ("abs(s - 0.3) < 5e-10", [0.3 - 5e-10, 0.3 + 5e-10]),
        ("s > 0", [0]),
        ("s >= 1", [1]),
        ("s > 1", [1]),
        ("s > 1.001", []),
        ("sin(5 * pi * s) > 0", [0, 0.2, 0.4, 0.6, 0.8, 1]),
        ("min(s / 0.25, 1) + sign(s - 0.5) + (2 * s > 1)", [0.25, 0.5]),
        ("where(s < 0.15, cos(10 * pi * s) > 0, 0)", [0.05]),
        ("(s > 0.4) * (abs(x - 0.5) < 1e-6) * T", [0.4]),
        ("where(T > 5 and s > 0.4, T, 0)", [0.4]),
        ("s > where(x < 0.5, 0.3, 0.6)", [0.3, 0.6]),
        ("floor(s / 0.3)", [0.3, 0.6, 0.9]),
        ("x * ceil(2 * s)", [0, 0.5, 1]),
        ("s / 0.4 - floor(s / 0.4)", [0.4, 0.8]),
        ("s / 0.4 - floor(s / 0.4) < 0.25", [0.1, 0.4, 0.5, 0.8, 0.9]),
        ("floor(-1.5 * s^2)", [0, (2 / 3) ** 0.5]),
        ("x < s", []),
        ("1 + x * s - s^3", []),
    ],
)
def test_jumps_are_found_and_limit_no_step(formula, expected, end):
    timetable = timetable_of(ac.Formula(formula, s=ac.Formula(f"t / {end}")), end)
    assert_jumps(timetable, end * np.array(expected), end)
    assert timetable.longest_step(0.0) == np.inf
    assert not timetable.unsearched


@pytest.mark.parametrize("end", [1.0, 3e15])
@pytest.mark.parametrize("width", [1e-2, 1e-5, 1e-9])
@pytest.mark.parametrize(
    "formula",
    [
        "exp(-u^2)",
        "273 + 1e6 * t + x * tanh(u)",
        "1 / (1 + u^2)",
        "1 / cosh(min(abs(u), 300))^2",
        "exp(-u^2 - T)",
        "exp(-u^2 - ((x - 0.3)^2 + (y - 0.6)^2) / 1e-6)",
    ],
)
def test_steps_resolve_a_short_feature_and_no_more(formula, width, end):
    phase = ac.Formula(f"(t / {end} - 0.637) / {width}")
    timetable = timetable_of(ac.Formula(formula, u=phase), end)
    times = walk(timetable, end) / end
    assert (abs(times - 0.637) < 1.5 * width).sum() >= 2
    assert len(times) < 40
    assert timetable.longest_step(0.95 * end) == np.inf
    assert not timetable.unsearched


@pytest.mark.parametrize("formula", ["sin(2000 * t)", "sin(2000 * t - 5 * x)", "T * cos(2000 * t)"])
def test_a_wave_is_not_aliased(formula):
    radians = 2000 * np.diff(walk(timetable_of(formula)))
    assert radians.max() < 2
    assert radians.mean() > 0.7


def test_a_wave_limits_the_steps_only_while_it_lasts():
    times = walk(timetable_of("exp(-((t - 0.5) / 0.01)^2) * sin(3000 * t)"))
    assert (abs(times - 0.5) < 0.01).sum() > 40
    assert (abs(times - 0.5) > 0.05).sum() < 5


@pytest.mark.parametrize(
    "formula",
    [
        "exp(-((x - t)^2 + (y - 0.4)^2) / 0.002^2)",
        "(x - t)^2 + (y - 0.4)^2 < 0.002^2",
        "tanh((x - t + 0.002) / 1e-4) - tanh((x - t - 0.002) / 1e-4)",
    ],
)
def test_a_narrow_source_moves_by_less_than_its_width(formula):
    timetable = timetable_of(formula)
    steps = np.diff(walk(timetable))
    assert steps.max() < 0.002
    assert len(steps) < 4000
    assert not timetable.jumps


def test_a_steady_front_is_not_followed():
    assert len(walk(timetable_of("tanh((x - t) / 1e-4)"))) < 10


def test_a_side_is_watched_on_that_side():
    heat = ac.Temperature(boundary={"top": "t > 0.25 * y", "left": "(y + 1) * x * t"})
    timetable = timetable_of(0, temperature=heat)
    assert_jumps(timetable, [0.25])
    assert timetable.sizes["temperature.boundary.left"] == (0, 0)


def test_sizes():
    sizes = timetable_of("3 + 200 * (t > 0.504 and t < 0.509)").sizes
    assert sizes == {"physics.heating": pytest.approx((200, 4))}
    sizes = timetable_of("2 * x * exp(-((t - 0.3) / 1e-6)^2)").sizes
    assert sizes["physics.heating"] == pytest.approx((2, 1e-6 * np.pi**0.5), rel=0.1)
    assert not timetable_of("x").sizes


def test_repeated_rows_of_a_table_are_jumps(tmp_path):
    data = table(tmp_path, [0, 30, 30, 70, 70, 100], [1, 1, 2, 2, 0, 0])
    timetable = timetable_of(ac.Formula("f(100 - t / 1e13)", f=data), 1e15)
    assert_jumps(timetable, [3e14, 7e14], 1e15)
    assert timetable.longest_step(0.0) == np.inf


def test_a_long_table_shows_only_its_spike(tmp_path):
    knots = np.linspace(0, 1, 5001)
    values = np.sin(2 * knots) + 0.3 * np.exp(-(((knots - 0.4) / 1e-3) ** 2))
    timetable = timetable_of(ac.Formula("f(t)", f=table(tmp_path, knots, values)))
    times = walk(timetable)
    assert not timetable.jumps
    assert not timetable.unsearched
    assert (abs(times - 0.4) < 1.5e-3).sum() >= 3
    assert len(times) < 40


def test_files_with_times(tmp_path):
    files = [tmp_path / f"{index}.txt" for index in range(5)]
    for file, height in zip(files, [0, 0, 1, 0, 0], strict=True):
        np.savetxt(file, [[0, 0], [1, height]])
    data = ac.DataFile(file=files, times=[0, 0.5, 0.5001, 0.5002, 1])
    timetable = timetable_of(ac.Formula("f(x, t)", f=data))
    assert_jumps(timetable, [0.5, 0.5001, 0.5002])
    assert timetable.sizes["physics.heating"] == pytest.approx((1, 5e-5), rel=0.1)


def test_a_numpy_function_is_sampled():
    def heating(depth, t):
        return depth * (1 if 0.2 < t < 0.201 else 0) + np.exp(-(((t - 0.7) / 0.002) ** 2))

    timetable = timetable_of(ac.Tabulated(heating))
    assert_jumps(timetable, [0.2, 0.201])
    assert (abs(walk(timetable) - 0.7) < 0.003).sum() >= 3
    assert timetable.unsearched == ["physics.heating"]
    integral = 0.001 / 2 + 0.002 * np.pi**0.5
    assert timetable.sizes["physics.heating"] == pytest.approx((1, integral), rel=0.1)


def test_a_coefficient_that_promises_to_be_smooth_is_seldom_called():
    calls = []

    class Costly(ac.Coefficient):
        variables = frozenset("t")
        is_smooth = True

        def at(self, values):
            calls.append(values["t"])
            return np.sin(values["t"])

    assert not timetable_of(Costly()).unsearched
    assert len(calls) < 300


def test_a_formula_is_searched_beside_a_numpy_function_of_position():
    timetable = timetable_of(ac.Formula("f * (t > 0.5)", f=ac.Tabulated(lambda x: x)))
    assert_jumps(timetable, [0.5])
    assert not timetable.unsearched


def test_functions_that_hold_a_constant():
    import firedrake as fd

    start = fd.Constant(0.3)
    timetable = timetable_of(lambda depth, t: fd.conditional(t > start, depth, 0))
    assert_jumps(timetable, [0.3])
    assert not timetable.unsearched
    assert not timetable_of(lambda x: start * x).unsearched


def test_too_many_features_are_reported():
    assert timetable_of("sin(1e9 * t)").unsearched == ["physics.heating"]
    assert timetable_of("sin(1e9 * t) > 0").unsearched == ["physics.heating"]


@pytest.mark.parametrize(
    ("heating", "turns"),
    [
        ("exp(-((t - 0.537) / 0.002)^2)", [0.537]),
        ("x + sin(2 * pi * t)", [0.25, 0.75]),
        ("t * (0.6 - t)", [0.3]),
        ("exp(-x^2 - 100 * (t - 0.4)^2)", [0.4]),
        ("exp(-100 * (x - t)^2)", []),
        ("abs(t - 0.5) + t^2", []),
    ],
)
def test_the_peaks_that_stay_in_place_are_found(heating, turns):
    assert timetable_of(heating).turns == pytest.approx(turns, abs=1e-7)
