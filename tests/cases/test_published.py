"""The built-in benchmarks against their published values, and against some derived ones."""

import numpy as np
import pytest

from support import final, history, measure

verify = pytest.mark.verify
BY_DG = {"temperature.method": "dg", "velocity.method": "taylor-hood", "time.steady": True}
BY_DG |= {"domain": {"cells": [8, 8]}, "adapt": {"strategy": "equidistribute", "max_cells": 2000}}


def check(case, overrides, reference, tolerance, figure):
    row = measure(final(case, overrides))
    found = row["nusselt_top"], row["vrms"]
    figure(
        f"Nu {found[0]:.6f}, Vrms {found[1]:.5f}, off by {np.divide(found, reference) - 1}, "
        f"{row['cells']} cells"
    )
    assert found == pytest.approx(reference, rel=tolerance)
    return row


@pytest.mark.parametrize(
    ("case", "published", "tolerance"),
    [
        ("blankenbach-1a", (4.884409, 42.864947), 1e-4),
        pytest.param("blankenbach-1b", (10.534095, 193.21454), 1e-4, marks=verify),
        pytest.param("blankenbach-1c", (21.972465, 833.98977), 1e-4, marks=verify),
        pytest.param("blankenbach-2a", (10.0660, 480.4334), 1e-4, marks=verify),
        pytest.param("blankenbach-2b", (6.9299, 171.755), 1e-4, marks=verify),
        pytest.param("tosi-2", (8.559459, 140.775535), 1e-3, marks=verify),
        pytest.param("tosi-4", (6.615419, 79.088809), 1e-3, marks=verify),
        pytest.param("busse-1a", (3.5374, 40.999), 5e-3, marks=verify),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_published_values(case, published, tolerance, figure, against):
    row = check(case, {}, published, tolerance, figure)
    against("convection", f"`{case}`", "Nu, V_rms", published, [row["nusselt_top"], row["vrms"]], 7)


@verify
@pytest.mark.parametrize(
    ("case", "derived", "published"),
    [
        ("king-ala-1", (4.41485, 39.9566), (4.406, 39.952)),
        ("king-ala-2", (3.869, 84.25), (3.857, 84.587)),
    ],
    ids=["king-ala-1", "king-ala-2"],
)
def test_king(case, derived, published, figure, against):
    """Against our own spectral solution, and against the code UM in King et al. (2010).

    The paper's codes differ among themselves by up to 1.2 %.
    """
    row = check(case, {}, derived, 2e-3, figure)
    found = row["nusselt_top"], row["vrms"]
    against("convection", f"`{case}`", "Nu, V_rms", published, found)
    against("convection", f"`{case}`, derived", "Nu, V_rms", derived, found)
    assert found == pytest.approx(published, rel=0.01)


@verify
@pytest.mark.parametrize(
    ("case", "ranges"),
    [
        (
            "tosi-1",
            {
                "mean_temperature": (0.7758, 0.7768),
                "nusselt_top": (3.4091, 3.4305),
                "vrms": (248.93, 252.09),
            },
        ),
        (
            "tosi-3",
            {
                "nusselt_top": (3.0253, 3.0918),
                "vrms": (99.87, 100.95),
            },
        ),
    ],
    ids=["tosi-1", "tosi-3"],
)
def test_published_ranges(case, ranges, among):
    row = measure(final(case))
    names = "nusselt_top", "vrms"
    among(
        "convection", f"`{case}`", "Nu, V_rms", [ranges[n] for n in names], [row[n] for n in names]
    )
    for name, (low, high) in ranges.items():
        assert low <= row[name] <= high


@verify
def test_the_mean_temperature_of_tosi_3_by_two_methods(figure):
    """Thieulot's Fieldstone gives 0.7277 as the reference."""
    changes = ({"adapt.max_cells": 2000}, {"velocity.method": "stream-function"})
    means = [measure(final("tosi-3", overrides))["mean_temperature"] for overrides in changes]
    figure(means)
    assert means[0] == pytest.approx(means[1], abs=2e-5)
    assert means[0] == pytest.approx(0.7277, rel=5e-4)


@verify
@pytest.mark.parametrize(
    ("case", "method", "published"),
    [
        ("blankenbach-2a", "stream-function", (10.065899, 480.433425)),
        ("tosi-2", "stream-function", (8.559459, 140.775535)),
        ("tosi-4", "stream-function", (6.615419, 79.088809)),
        ("tosi-4", "hdg", (6.615419, 79.088809)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_other_stokes_methods(case, method, published, figure):
    cells = {"stream-function": 4000, "hdg": 700}[method]
    tolerance = {"stream-function": 1e-4, "hdg": 1e-3}[method]
    check(case, {"velocity.method": method, "adapt.max_cells": cells}, published, tolerance, figure)


@verify
@pytest.mark.parametrize(
    ("case", "vrms"),
    [("blankenbach-2a", 480.583438), ("tosi-2", 140.503070), ("tosi-4", 79.045743)],
)
def test_the_cubic_stream_function_on_32_squares(case, vrms, figure):
    """The V_rms of Table 2 in Sime et al. (2023); its Nu needs the paper's own temperature."""
    uniform = {"domain.cells": [32, 32], "adapt": {"indicator": "none"}, "velocity.degree": 2}
    row = measure(final(case, uniform | {"velocity.method": "stream-function"}))
    figure(f"{row['vrms']:.5f}, off by {row['vrms'] / vrms - 1:.1e}")
    assert row["vrms"] == pytest.approx(vrms, rel=1e-3)


@verify
def test_the_continuous_temperature(figure):
    check("blankenbach-1b", {"temperature.method": "cg"}, (10.534095, 193.21454), 1e-3, figure)


@verify
@pytest.mark.parametrize(
    ("approximation", "reference"),
    [("ala", (4.41485, 39.9566)), ("tala", (4.42464, 40.0474))],
    ids=["ala", "tala"],
)
def test_king_by_adaptive_dg_and_taylor_hood(approximation, reference, figure):
    """The first reference is our own spectral solution, and the second is ASPECT's result."""
    row = check(
        "king-ala-1", BY_DG | {"physics.approximation": approximation}, reference, 2e-3, figure
    )
    assert row["nusselt_top"] - row["nusselt_bottom"] == pytest.approx(
        row["dissipation"] - row["work"], abs=2e-4
    )


@verify
def test_the_shells_heat_budget_closes(figure):
    inner = 1.22
    outer = 2.22
    rows = history("shell", {"time.end": 0.02, "adapt.max_cells": 2200})
    volume = 4 * np.pi * (outer**3 - inner**3) / 3
    conducted = 4 * np.pi / (1 / inner - 1 / outer)
    rates = conducted * (rows["nusselt_bottom"] - rows["nusselt_top"])
    gained = np.trapezoid(rates, rows["time"]) / volume
    start, end = rows["mean_temperature"][[0, -1]]
    figure(f"the mean temperature is off by {end - start - gained:.0e}")
    assert end - start == pytest.approx(gained, abs=1e-4)
    assert rows["nusselt_top"][0] == pytest.approx(1, abs=0.05)


@verify
def test_heat_in_equals_heat_out_in_the_annulus(figure):
    row = measure(final("annulus"))
    figure({name: round(row[name], 4) for name in ("nusselt_top", "nusselt_bottom", "vrms")})
    assert row["nusselt_top"] == pytest.approx(row["nusselt_bottom"], rel=0.01)
    assert row["nusselt_top"] > 2


@verify
@pytest.mark.parametrize(("case", "end"), [("plate-driven", 0.4), ("box-3d", 0.001)])
def test_the_discretisations_agree_on_the_examples_of_the_thesis(case, end):
    combinations = (("cg", "kelly"), ("dg", "kelly"), ("dg", "residual"))
    shorter = {"time.end": end, "adapt.max_cells": 1500}
    speeds = [
        history(case, shorter | {"temperature.method": method, "adapt.indicator": indicator})[
            "vrms"
        ][-1]
        for method, indicator in combinations
    ]
    assert speeds[1] == pytest.approx(speeds[2], rel=0.03)
    assert speeds[0] == pytest.approx(speeds[2], rel=0.1)  # entropy viscosity damps a coarse run
