"""A setting takes effect or says that it does not, and a saved case means what its source meant."""

import tomllib
import warnings

import pytest

from adaptive_convection import InputError, run
from adaptive_convection.cases.loading import builtin_cases, load_case, parse_overrides
from adaptive_convection.cases.saved import saved_tables, saved_text
from adaptive_convection.cases.unused_settings import idle_keys, warn_of_idle_keys
from adaptive_convection.runtime.keys import differences, leaves, outside
from support import QUIET, ROOT, SMALL_PLUME, as_first_release_saved, case_of, command, statistics

PLAIN = {"physics": {"rayleigh": 1e4}, "temperature": {"boundary": {"bottom": 1, "top": 0}}}
PLAIN |= {"time": {"end": 1}}
STEADY, GIVEN = "time.steady=true", "velocity.prescribed=[1,0]"
FROZEN, FIELD = "temperature.method=none temperature.initial=y", "composition.fields.C.initial=x<1"
BOUND = "estimator.bound=true time.scheme=backward-euler"
# A setting; a case in which it has no effect; one in which it has.
IDLE = [
    ("domain.curved=false", "", "domain.shape=annulus"),
    ("physics.rayleigh=5", GIVEN, ""),
    ("physics.rayleigh=5", "temperature.method=none", FROZEN),
    ("physics.viscosity=2", GIVEN, ""),
    ("physics.force=[1,0]", GIVEN, ""),
    ("physics.gravity=1", "", "physics.density=T physics.rayleigh="),
    ("physics.diffusivity=2", FROZEN, ""),
    ("physics.heating=2", FROZEN, ""),
    ("physics.reaction=2", FROZEN, ""),
    ("physics.heat_capacity=2", FROZEN, "physics.heating=1"),
    ("physics.surface_temperature=0.2", "", "physics.approximation=tala"),
    ("physics.gruneisen=2", "", "physics.approximation=ala physics.dissipation_number=1"),
    ("temperature.initial=x", f"{STEADY} {GIVEN}", STEADY),
    ("temperature.penalty=50", FROZEN, ""),
    ("temperature.flux.left=1", FROZEN, ""),
    ("temperature.boundary.all=1", "temperature.flux.left=0 temperature.flux.right=0", ""),
    ("velocity.method=hdg", GIVEN, ""),
    ("velocity.degree=3", GIVEN, ""),
    ("composition.degree=1", f"{FIELD} composition.method=vof", FIELD),
    ("composition.limiter=false", f"{FIELD} composition.method=cg", FIELD),
    ("composition.fields.C.rayleigh=1", f"{FIELD} {GIVEN}", FIELD),
    ("composition.fields.C.inflow=1", FIELD, f"{FIELD} {GIVEN}"),
    (
        "composition.fields.C.inflow=1",
        f"{FIELD} velocity.boundary.top=[1,0]",
        f"{FIELD} velocity.boundary.left=[1,0] velocity.boundary.right=[1,0]",
    ),
    ("tracers.per_cell=20", FIELD, f"{FIELD} composition.method=tracers"),
    ("tracers.seed=0", "", "temperature.method=tracers"),
    ("time.step=0.1", STEADY, ""),
    ("time.scheme=bdf2", STEADY, ""),
    ("time.courant=2", "time.step=0.1", ""),
    ("time.max_step=0.1", "time.step=0.1", ""),
    ("time.max_change=0.1", f"{BOUND} adapt.tolerance=1", BOUND),
    ("adapt.indicator=kelly", FROZEN, ""),
    ("adapt.every=2", STEADY, ""),
    ("adapt.max_cells=900", "adapt.indicator=none", "adapt.indicator=uniform"),
    ("adapt.max_level=3", "domain.cell_type=quadrilateral", ""),
    ("adapt.tolerance=1", "adapt.indicator=none", f"adapt.indicator=none {BOUND}"),
    ("adapt.strategy=dorfler", "adapt.indicator=uniform", ""),
    ("adapt.look_ahead=false", "adapt.strategy=dorfler", ""),
    ("adapt.refine_fraction=0.3", "", STEADY),
    ("adapt.coarsen_fraction=0", "", "adapt.strategy=error-fraction"),
    ("adapt.initial_cycles=1", STEADY, ""),
    ("adapt.max_cycles=1", "", STEADY),
    ("estimator.alpha=2", "adapt.indicator=kelly", "adapt.indicator=none"),
    ("estimator.alpha=2", "estimator.max_weight_ratio=9", ""),
    ("estimator.potential=x", "adapt.indicator=kelly", f"adapt.indicator=kelly {BOUND}"),
    ("estimator.floor=2", "estimator.delta=3", ""),
    ("estimator.goal=vrms", STEADY, f"{STEADY} adapt.indicator=goal"),
    ("solver.stokes=direct", GIVEN, ""),
    ("solver.stokes_options.ksp_rtol=1e-9", GIVEN, ""),
    ("solver.energy=direct", "temperature.method=tracers", ""),
    ("solver.nonlinear_tolerance=1e-4", "", "physics.viscosity=1+strain_rate"),
    ("solver.nonlinear_iterations=9", f"{STEADY} {GIVEN}", STEADY),
    ("output.every=2", "output.paraview=false", ""),
    ("trim.decay=1", "", "physics.heating=trim_heating"),
    ("constants.a=2", "", "physics.diffusivity=3*a"),
    ("constants.a=2", f"physics.viscosity=a {GIVEN}", "constants.b=a+x physics.viscosity=b"),
    ("constants.e5=2", "physics.diffusivity=2*1e5", "physics.diffusivity=2*e5"),
]


def plain(settings):
    return case_of(PLAIN, parse_overrides(settings.split()))


def complaints(case, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_of_idle_keys(case, **options)
    return [str(warning.message) for warning in caught]


def saved(folder, case):
    (path := folder / "case.toml").write_text(saved_text(saved_tables(case)))
    return path


def saved_by_first_release(folder, case):
    (path := folder / "case.toml").write_text(as_first_release_saved(case))
    return path


@pytest.mark.parametrize(("setting", "without", "with_effect"), IDLE)
def test_a_key_without_effect_is_named(setting, without, with_effect):
    key = setting.partition("=")[0]
    subjects = [
        text.partition(" no effect: ")[0] for text in complaints(plain(f"{setting} {without}"))
    ]
    assert any(key in subject for subject in subjects)
    assert key not in idle_keys(plain(f"{setting} {with_effect}"))


@pytest.mark.wide
def test_keys_that_are_said_to_be_idle_change_no_number(tmp_path):
    case = SMALL_PLUME | QUIET | {"time.end": 4e-5}
    idle = {"adapt.refine_fraction": 0, "adapt.coarsen_fraction": 0, "adapt.max_cycles": 0}
    idle |= {"time.courant": 1e-3, "time.max_step": 1e-6, "time.max_change": 1e-4}
    idle |= {"physics.gruneisen": 3, "domain.curved": False, "solver.nonlinear_iterations": 1}
    run("plume", tmp_path / "plain", case)
    with pytest.warns(UserWarning, match="no effect") as caught:
        run("plume", tmp_path / "idle", case | idle)
    assert all(any(key in str(warning.message) for warning in caught) for key in idle)
    for name in ("cells", "vrms", "estimate"):
        assert statistics(tmp_path / "idle")[name] == pytest.approx(
            statistics(tmp_path / "plain")[name], rel=1e-10
        )


def test_check_warns_and_explains_the_indicator():
    result = command(
        "check", "plume", overrides={"adapt.refine_fraction": 0, "physics.viscosity": "1+T"}
    )
    assert result.returncode == 0
    assert result.stderr.startswith("warning: adapt.refine_fraction has no effect: the strategy")
    assert "The indicator is 'coupled'" in result.stdout and "viscosity varies" in result.stdout
    assert load_case("plume", {"adapt.indicator": "kelly"}).plan.choice == ""


def test_a_misspelt_key_cannot_be_restored_in_silence():
    assert "adapt.evry has no effect" in complaints(plain("adapt.evry="))[0]
    assert complaints(plain("adapt.every= physics.rayleigh= trim=")) == []


def test_compare_answers_only_for_what_the_user_set():
    case = plain("adapt.refine_fraction=0.2 compare.strategies=['dorfler'] output.plots=false")
    (message,) = complaints(case, purpose="comparison")
    assert message.startswith("output.plots has no effect")


def test_the_keys_of_a_builtin_case_are_not_the_users(tmp_path):
    case = load_case("plume", {"adapt.indicator": "none"})
    assert "adapt.max_cells" in idle_keys(case)
    assert complaints(case) == complaints(load_case(saved(tmp_path, case))) == []
    assert complaints(load_case(tmp_path / "case.toml", {"adapt.max_cells": 900}))


@pytest.mark.parametrize("name", builtin_cases())
def test_a_builtin_case_is_saved_whole_and_without_idle_keys(tmp_path, name):
    case = load_case(name)
    assert idle_keys(case) == {}
    first_defaults = "time.courant", "time.max_change", "velocity.degree"
    is_newer = case.model.physics.conductivity or case.model.given.time.end == 0
    for save, kept in [(saved, ()), *[(saved_by_first_release, first_defaults)] * (not is_newer)]:
        again = load_case(save(tmp_path, case))
        changes = differences(case.plan.fingerprints, again.plan.fingerprints)
        assert outside(changes, *kept) == complaints(again) == []
    if case.model.scalar or is_newer:  # which the first release did not have
        return
    assert again.model.flow_degree == (case.model.velocity.degree or 2)
    if not (case.model.time.steady or case.model.time.step):
        assert again.model.time.courant == (case.model.time.courant or 1)


def test_the_stored_case_has_no_idle_keys():
    assert complaints(load_case(ROOT / "tests" / "stored" / "format-1" / "case.toml")) == []


@pytest.mark.parametrize(
    "overrides",
    [
        {"constants.Ra": 3e5},
        {"constants.B": 1, "constants.km": 2},
        {"adapt.max_cells": 50_000},
        {"adapt.strategy": "cell-fraction"},
        {"physics.viscosity": "exp(-T)"},
        {"time.steady": True, "composition": None},
        {"domain.size": [1, 1, 1]},
        {"domain.shape": "annulus", "domain.size": None},
    ],
)
def test_a_change_means_the_same_in_a_saved_case_as_in_its_source(tmp_path, overrides):
    source = PLAIN | {
        "constants": {"Ra": 1e4, "B": 0.5, "km": 1000},
        "domain": {"size": ["2 * km", "km"]},
        "physics": {"rayleigh": "Ra"},
        "composition": {"fields": {"C": {"initial": "y < B", "entrainment_height": "B * km"}}},
    }
    path = saved(tmp_path, load_case(saved(tmp_path, case_of(source))))
    shown = leaves(tomllib.loads(path.read_text()))
    assert (shown["physics.rayleigh"], shown["adapt.max_cells"]) == ("Ra", 4000)
    assert (
        differences(
            load_case(path, overrides).plan.fingerprints,
            case_of(source, overrides).plan.fingerprints,
        )
        == []
    )


def test_an_edited_default_holds(tmp_path):
    path = saved(tmp_path, plain(""))
    path.write_text(path.read_text().replace("\nmax_cells = 4000", "\nmax_cells = 64000"))
    assert load_case(path).plan.adapt == plain("adapt.max_cells=64000").plan.adapt


def test_a_constant_that_the_first_release_wrote_out_is_refused(tmp_path):
    source = PLAIN | {"constants": {"Ra": 1e4, "k": 0.1, "b": 3}}
    source["physics"] = {"rayleigh": "Ra", "diffusivity": "k", "viscosity": "k * exp(-b * T)"}
    path = saved_by_first_release(tmp_path, case_of(source))
    for _ in range(2):  # also once this release has saved it again
        with pytest.raises(InputError, match=r"constants\.Ra cannot take effect"):
            load_case(path, {"constants.Ra": 1e5})
        with pytest.raises(InputError, match=r"constants\.k .* set physics\.diffusivity directly"):
            load_case(path, {"constants.k": 1})
        with pytest.warns(UserWarning, match="constants.b changes only physics.viscosity"):
            load_case(path, {"constants.b": 1})
        saved(tmp_path, load_case(path, {"constants.Ra": 1e4}))
