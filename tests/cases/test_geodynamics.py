"""The built-in benchmarks of free surfaces, wedges, phases, heating and rheology."""

import firedrake as fd
import numpy as np
import pytest
from scipy.integrate import solve_bvp
from scipy.interpolate import CubicSpline

from support import final, history, measure, states, values_at

pytestmark = pytest.mark.verify
KM, YEAR = 1e3, 365.25 * 24 * 3600


def ids(value):
    return value if isinstance(value, str) else ""


def test_crameri_1_at_a_small_amplitude(against):
    rows = history("crameri-1", {"constants.amplitude": 7, "time.end": 30e3 * YEAR})
    decay = -rows["time"][-1] / YEAR / np.log(rows["topography_max"][-1] / 7)
    against("geodynamics", "`crameri-1`, derived", "Decay time of 7 m (yr)", 14_810.8, decay)
    assert decay == pytest.approx(14_810.8, rel=5e-3)


def test_crameri_1_lies_among_the_codes(figure):
    rows = history("crameri-1")
    found = np.interp([10e3, 20e3, 30e3, 50e3], rows["time"] / YEAR, rows["topography_max"])
    figure(found)
    assert found == pytest.approx([3589, 1848, 956, 258], abs=25)


def test_crameri_2(against):
    rows = history("crameri-2")
    found = np.interp([0.5e6, 1e6, 3e6], rows["time"] / YEAR, rows["topography_max"])
    published = 254.6, 286.3, 396
    against("geodynamics", "`crameri-2`", "Height after 0.5, 1, 3 Myr (m)", published, found, 4)
    assert found == pytest.approx(published, rel=0.01)


def crossing(function, start, end):
    """Return how far from `start` a composition first passes ½, on the way to `end`."""
    shares = np.linspace(0, 1, 4001)
    values = values_at(function, np.add(start, shares[:, None] * np.subtract(end, start)))
    return shares[np.argmax((values > 0.5) != (values[0] > 0.5))] * np.linalg.norm(
        np.subtract(end, start)
    )


def test_kaus_drip_is_stable_with_long_steps(against):
    depths, speeds = [], []
    for state in states("kaus-drip"):
        speeds.append(measure(state)["vrms"])
        if state.solution.clock.index in (100, 200, 300, 400):
            layer = state.solution.fields["layer"]
            depths.append(500 - crossing(layer, (1, 0), (1, 480 * KM)) / KM)
    published = 110.8, 122.5, 149.1, 210.6
    against("geodynamics", "`kaus-drip`", "Depth after 1 to 4 Myr (km)", published, depths, 4)
    assert depths == pytest.approx(published, rel=0.03)
    assert abs(np.diff(np.log(speeds[20:]))).max() < 0.03


def van_keken_measures(solution):
    """On the slab's top the mean of the two sides counts."""

    def temperatures(places):
        points = np.array(places) * [KM, -KM]
        nudges = np.array([[1e-3, 2e-3], [-1e-3, -2e-3]])
        sides = [
            values_at(solution.temperature, np.clip(points + n, [0, -1e9], [1e9, 0]))
            for n in nudges
        ]
        return np.mean(sides, axis=0) - 273

    slab = temperatures([(6 * i, 6 * i) for i in range(36)])
    wedge = temperatures([(6 * i, 6 * j) for i in range(9, 21) for j in range(9, i + 1)])
    return np.array([slab[10], np.mean(slab**2) ** 0.5, np.mean(wedge**2) ** 0.5])


def wilson_measures(solution):
    x = np.linspace(140, 240, 2001) * KM
    on_slab = values_at(solution.temperature, np.column_stack([x, -x / 2]))
    points, weights = np.polynomial.legendre.leggauss(120)
    x = 190 * KM + 50 * KM * points
    depths = 40 * KM + (x[:, None] / 2 - 40 * KM) * (1 + points) / 2
    inside = np.stack(np.broadcast_arrays(x[:, None], -depths), axis=-1).reshape(-1, 2)
    shares = (weights * (x / 2 - 40 * KM))[:, None] * weights
    wedge = np.average(values_at(solution.temperature, inside), weights=shares.ravel())
    return np.array([on_slab[1200], np.trapezoid(on_slab) / 2000, wedge])


WEDGES = {
    "wedge-1a": (388.35, 503.82, 854.54),
    "wedge-1b": (388.37, 503.81, 854.53),
    "wedge-1c": (387.92, 503.22, 853.16),
    "wedge-2a": (580.96, 607.13, 1003.10),
    "wedge-2b": (583.51, 605.22, 999.97),
    "wilson-1": (516.86, 451.63, 926.15),
    "wilson-2": (682.80, 572.05, 937.37),
}


def wedge_errors(case, overrides=None):
    """Return the unknowns and the signed errors of each cycle."""
    read = van_keken_measures if case.startswith("wedge") else wilson_measures
    cycles = [(s.solution.energy.unknowns, read(s.solution)) for s in states(case, overrides)]
    return np.array([n for n, _ in cycles]), np.array([found for _, found in cycles]) - WEDGES[case]


def unknowns_needed(unknowns, errors):
    is_within = np.logical_and.accumulate(abs(errors).max(axis=1)[::-1] < 1)[::-1]
    return f"{unknowns[is_within][0]:,}" if is_within.any() else f"over {unknowns[-1]:,}"


@pytest.mark.parametrize("case", WEDGES)
def test_the_wedges(case, tabulate):
    unknowns, errors = wedge_errors(case)
    worst = f"{abs(errors[-1]).max():.2f}"
    tabulate("wedges", f"`{case}`", worst, unknowns_needed(unknowns, errors), None)
    assert abs(errors[-1]).max() < 1


@pytest.mark.parametrize("case", WEDGES)
def test_the_wedges_by_kelly(case, tabulate):
    unknowns, errors = wedge_errors(case, {"adapt.indicator": "kelly"})
    tabulate("wedges", f"`{case}`", None, None, unknowns_needed(unknowns, errors))
    assert abs(errors[-1]).max() < abs(errors[0]).max() / 3


@pytest.mark.parametrize(
    ("width", "derived"),
    [
        (20, (1026.990, 1091.592, 1108.663)),
        (10, (1024.594, 1099.701, 1109.619)),
        (5, (1024.086, 1104.888, 1110.276)),
    ],
    ids=ids,
)
def test_latent_heat(width, derived, figure, against):
    solution = final("latent-heat", {"physics.phases.dense.width": width * KM}).solution
    found = values_at(solution.temperature, [(40 * KM, y * KM) for y in (550, 500, 0)])
    figure(found - derived)
    if width == 20:
        against("geodynamics", "`latent-heat`, derived", "T at three depths (K)", derived, found, 7)
    assert found == pytest.approx(derived, abs=0.05)


def test_the_latent_heat_of_a_clapeyron_slope(figure):
    """Against the ordinary differential equation, in kilometres. ΔS/c_p = γΔρ/(ρ²c_p) is 0.1."""
    slope, length = 1e7 / 34000 / KM, 2.38 / 3.4e6 / 2.1422e-11 / KM

    def derivatives(depth, state):
        heat, rise = state
        change = (
            (1 - np.tanh((depth - 500 - slope * (heat - 1000)) / 20) ** 2) / 40 * (1 - slope * rise)
        )
        return [rise, (rise - 0.1 * heat * change) / length]

    depths = np.linspace(0, 1000, 400)
    guess = [1000 + 0 * depths, 0 * depths]
    exact = solve_bvp(
        derivatives, lambda a, b: [a[0] - 1000, b[1]], depths, guess, tol=1e-7, max_nodes=10**5
    )
    phase = {
        "depth": 500e3,
        "width": 20e3,
        "temperature": 1000,
        "clapeyron": 1e7,
        "density_jump": 115.6,
    }
    solution = final("latent-heat", {"physics.phases.dense": phase, "physics.gravity": 10}).solution
    found = values_at(solution.temperature, [(40 * KM, y * KM) for y in (550, 480, 0)])
    figure(found - exact.sol([450, 520, 1000])[0])
    assert exact.success and found == pytest.approx(exact.sol([450, 520, 1000])[0], abs=0.05)


@pytest.mark.parametrize(
    ("rayleigh", "p", "di", "derived"),
    [
        (1e4, 0.2, 0, (5.14521, 49.1291, 0.5)),
        (1e4, -0.2, 0, (4.51103, 34.8086, 0.5)),
        (1e5, -0.2, 0, (10.02173, 164.6556, 0.5)),
        (1e4, 0.2, 0.25, (4.10588, 42.7215, 0.48985)),
        (1e4, -0.2, 0.25, (3.95546, 31.8230, 0.49307)),
    ],
)
def test_christensen_and_yuen(rayleigh, p, di, derived, figure, against):
    changes = {"constants.Ra": rayleigh, "constants.P": p, "physics.dissipation_number": di}
    row = measure(
        final("christensen-yuen", changes | ({} if di else {"physics.approximation": None}))
    )
    found = np.array([row[name] for name in ("nusselt_top", "vrms", "mean_temperature")])
    figure(found / derived - 1)
    if p < 0 < di:
        against("convection", "`christensen-yuen`, derived", "Nu, V_rms", derived[:2], found[:2], 6)
    assert found == pytest.approx(derived, rel=1e-3)


@pytest.mark.parametrize(
    ("rayleigh", "di", "published"),
    [
        (1e4, 0.25, (4.095, 38.455, 0.491, 0.773)),
        (1e4, 0.5, (3.382, 33.900, 0.482, 1.188)),
        (1e4, 1, (2.194, 24.220, 0.467, 1.187)),
        (1e5, 0.25, (8.653, 173.901, 0.505, 1.912)),
        (1e5, 0.5, (6.894, 152.957, 0.502, 2.941)),
        (1e5, 1, (3.964, 108.047, 0.482, 2.940)),
    ],
)
def test_king_extended_boussinesq(rayleigh, di, published, figure, against):
    row = measure(
        final("king-eba", {"physics.rayleigh": rayleigh, "physics.dissipation_number": di})
    )
    found = np.array(
        [row[name] for name in ("nusselt_top", "vrms", "mean_temperature", "dissipation")]
    )
    figure(found / published - 1)
    if (rayleigh, di) == (1e4, 0.5):
        against("convection", "`king-eba`", "Nu, V_rms", published[:2], found[:2])
    assert found == pytest.approx(published, rel=2e-3)


def test_king_in_si_units(figure):
    row = measure(final("king-eba-si"))
    found = np.array(
        [row["nusselt_top"], row["vrms"] * 2e12, (row["mean_temperature"] - 273) / 3000]
    )
    figure(found / (3.38191, 33.8998, 0.48212) - 1)
    assert found == pytest.approx((3.382, 33.900, 0.482), rel=2e-3)
    assert row["dissipation"] == pytest.approx(row["work"], rel=1e-4)


@pytest.mark.parametrize(
    ("name", "reference"), [("ala", (4.41485, 39.9566)), ("tala", (4.42464, 40.0474))], ids=ids
)
def test_the_anelastic_forms_in_si_units(name, reference, figure):
    """The case king-ala-1. Its temperatures are the whole ones, less that of the surface."""
    changes = {
        "constants.height": 1e6,
        "constants.rho": "4000 * exp(0.25 * depth / height)",
        "physics.approximation": name,
        "physics.reference_density": "rho",
        "physics.density": "rho * (1 - 3e-5 * (T - 273 - 273 * exp(0.25 * depth / height)))",
        "physics.heat_capacity": 1200,
        "physics.viscosity": 3.6e23,
    } | ({"physics.compressibility": "0.25 / (4000 * 10 * height)"} if name == "ala" else {})
    row = measure(final("king-eba-si", changes))
    found = np.array([row["nusselt_top"], row["vrms"] * 1e12])
    figure(found / reference - 1)
    assert found == pytest.approx(reference, rel=2e-4)


def extremes(rows, name, since):
    """Return the times and the values of a column's maxima, and the values of its minima."""
    curve = CubicSpline(rows["time"], rows[name])
    times = curve.derivative().roots(extrapolate=False)
    times = times[times > since]
    is_peak = curve(times, 2) < 0
    return times[is_peak], curve(times[is_peak]), curve(times[~is_peak])


def test_blankenbach_3(against):
    times, peaks, troughs = extremes(history("blankenbach-3"), "vrms", 1.3)
    found = [times[-1] - times[-3], *sorted(peaks[-2:]), *sorted(troughs[-2:])]
    quantities = "Period, greatest V_rms"
    against("convection", "`blankenbach-3`, derived", quantities, (0.04803, 60.36), found[:3:2], 4)
    assert found[0] == pytest.approx(0.04803, rel=5e-3)
    assert found[1:] == pytest.approx([57.436, 60.360, 30.322, 31.981], rel=0.01)


def test_tosi_5a(figure, among):
    rows = history("tosi-5a")
    times = extremes(rows, "mean_temperature", 0.4)[0]
    last = rows["time"] > rows["time"][-1] - 0.08
    found = {"period": times[-1] - times[-2]}
    for name in ("mean_temperature", "nusselt_top", "vrms"):
        found |= {
            f"least {name}": rows[name][last].min(),
            f"greatest {name}": rows[name][last].max(),
        }
    figure({name: round(float(value), 5) for name, value in found.items()})
    lows = 0.0760, 0.6491, 0.6671, 2.6787, 7.2792, 41.2488, 98.0040
    highs = 0.0792, 0.6543, 0.6722, 2.6950, 7.4314, 41.9813, 100.5380
    ranges = (lows[0], highs[0]), (lows[4], highs[4])
    shown = found["period"], found["greatest nusselt_top"]
    among("convection", "`tosi-5a`", "Period, greatest Nu", ranges, shown)
    assert [n for n, a, b in zip(found, lows, highs, strict=True) if not a <= found[n] <= b] == []


@pytest.mark.parametrize(
    ("case", "reference", "tolerance"),
    [
        ("shell-a1", (3.4962, 32.642, 0.21556), 5e-3),
        ("blankenbach-periodic", (4.884409, 42.864945, 0.5), 1e-4),
        ("sector", (9.53968, 193.2599, 0.382465), 1e-4),
    ],
    ids=ids,
)
def test_steady_convection_in_other_shapes(case, reference, tolerance, against):
    row = measure(final(case))
    found = np.array([row[name] for name in ("nusselt_top", "vrms", "mean_temperature")])
    label = f"`{case}`" if case.startswith("blankenbach") else f"`{case}`, derived"
    against("convection", label, "Nu, V_rms", reference[:2], found[:2], 6)
    assert found == pytest.approx(reference, rel=tolerance)


def test_slab_detachment(against):
    plate = final("slab-detachment").solution.fields["plate"]
    x, y = np.linspace(440 * KM, 560 * KM, 601), np.linspace(450 * KM, 575 * KM, 51)
    values = values_at(plate, np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2))
    neck = np.trapezoid(values.reshape(len(y), -1), x).min() / (80 * KM)
    against("geodynamics", "`slab-detachment`", "Neck after 12 Myr, over its start", 0.7, neck, 3)
    assert neck == pytest.approx(0.7 - 0.1 * 0.07 / 2.1, abs=0.03)


def test_spiegelman_converges_on_every_mesh_and_forms_bands(figure):
    cells = []
    for state in states("spiegelman"):
        cells.append(len(state.solution.grid))
    solution = state.solution
    rate = fd.Function(solution.grid.space(0)).interpolate(solution.expression("strain_rate"))
    band, far = (
        values_at(rate, [(x * KM, 20 * KM) for x in np.linspace(62, 90, 200)]).max(),
        values_at(rate, [(115 * KM, 20 * KM)])[0],
    )
    figure(f"{len(cells)} meshes; the band strains {band / far:.1f} times as fast")
    assert cells[-1] > 2500 and band > 1.2 * far
