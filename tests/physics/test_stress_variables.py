"""The stress and the plastic strain rate of viscous rock in formulas, and the laws behind them."""

import numpy as np
import pytest
from elastic_models import BUILD_UP, means
from scipy.optimize import brentq

import adaptive_convection as ac
from adaptive_convection.formulas.language import NUMPY
from adaptive_convection.materials.series import Balance, creep_state
from support import case_of, final

PEIERLS = {"prefactor": 1.4e-19, "stress": 5.9e9, "energy": 320e3}


def stress_at(rheology, **variables):
    law = ac.Physics(rheology=rheology).viscosity
    return 2 * variables["strain_rate"] * law.at(variables)


@pytest.mark.parametrize(("inner", "outer"), [(1, 1), (0.5, 1), (1, 2), (0.75, 4 / 3)])
def test_peierls_creep_gives_the_stress_of_its_rate(inner, outer):
    random = np.random.default_rng(1)
    heat = random.uniform(273, 2000, 2000)
    stress = 10 ** random.uniform(5, 10, 2000)
    barrier = 320e3 / 8.314462618 / heat * np.maximum(1 - (stress / 5.9e9) ** inner, 0) ** outer
    rate = 1.4e-19 * stress**2 * np.exp(-barrier)
    law = PEIERLS | {"inner_exponent": inner, "outer_exponent": outer}
    assert stress_at({"peierls": law}, T=heat, strain_rate=rate) == pytest.approx(stress, rel=1e-6)


def test_a_damper_adds_to_the_yield_stress():
    rheology = {"viscosity": 1e22, "yielding": {"cohesion": 100e6, "damper": 1e21}}
    stresses = stress_at(rheology, strain_rate=np.array([1e-15, 1e-14]))
    assert stresses == pytest.approx([20e6, 109.0909e6])


@pytest.mark.parametrize("exponent", [1, 3.5, 10])
def test_the_rate_of_creep_in_series_is_that_of_a_root_finder(exponent):
    def viscosity(rate):
        return 1 / (1 / (1e21 * (rate / 1e-15) ** (1 / exponent - 1)) + 1e-23)

    for fluidity in 10.0 ** np.arange(-25, -16):
        found = creep_state(viscosity, 1e-14, [Balance(1, fluidity / 2, 1e-14)], NUMPY)[0]
        root = brentq(
            lambda s, f=fluidity: np.exp(s) * (1 + f * viscosity(np.exp(s))) / 1e-14 - 1, -200, -30
        )
        assert found == pytest.approx(np.exp(root), rel=1e-5)


@pytest.mark.parametrize("mean", ["geometric", "harmonic", "arithmetic", "largest"])
def test_a_material_without_a_modulus_or_a_yield_stress_has_none(mean):
    plate = {"viscosity": 1e25, "shear_modulus": 3e10, "yielding": {"cohesion": 1e8}}
    rheology = ac.Rheology(viscosity=1e21, materials={"plate": plate}, mean=mean)
    solid = rheology.solid({})
    values = {"plate": np.array([0, 1e-9, 1 - 1e-9, 1])}
    assert solid.compliance.at(values) == pytest.approx([0, 0, 1 / 3e10, 1 / 3e10], abs=1e-18)
    assert 1 / solid.strength.at(values) == pytest.approx([0, 0, 1e-8, 1e-8], abs=1e-16)


@pytest.mark.wide
@pytest.mark.mpi
def test_measures_and_sources_see_the_stress_and_the_plastic_rate():
    prefactor = 1e-14 / 150e6**3.5
    creep = {"prefactor": prefactor, "exponent": 3.5}
    names = ["stress", "stress_xx", "stress_yy", "stress_xy", "plastic_rate"]
    overrides = {
        "physics.rheology": {"dislocation": creep, "yielding": {"cohesion": 110e6}},
        "composition.fields.strain": {"initial": 0, "source": "plastic_rate + 1e-22 * stress_yy"},
        "measure": means(*names, "strain"),
        "time": {"end": 1e9, "step": 5e8},
    }
    row = final(BUILD_UP, overrides).statistics()
    plastic = 1e-14 - prefactor * 110e6**3.5
    assert [row[name] for name in names[:4]] == pytest.approx([110e6, 110e6, -110e6, 0], abs=100)
    assert row["plastic_rate"] == pytest.approx(plastic, rel=1e-5)
    assert row["strain"] == pytest.approx(1e9 * (plastic - 1.1e-14), rel=1e-4)


@pytest.mark.wide
def test_peierls_creep_holds_in_a_flow():
    overrides = {
        "physics.rheology": {"peierls": PEIERLS},
        "temperature.initial": 800,
        "time.end": 0,
    }
    stress = final(BUILD_UP, overrides).statistics()["stress_xx"]
    rate = 1.4e-19 * stress**2 * np.exp(-320e3 / 8.314462618 / 800 * (1 - stress / 5.9e9))
    assert rate == pytest.approx(1e-14, rel=1e-5)


@pytest.mark.parametrize("own", [{"constants.stress": 2}, {"composition.fields.stress.initial": 2}])
def test_the_new_names_give_way_to_the_user_s(own):
    model = case_of(BUILD_UP, own | {"physics.heating": "stress"}).model
    assert model.physics.heating.at({"stress": 2}) == 2
