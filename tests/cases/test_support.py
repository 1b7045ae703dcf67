"""The methods accept and refuse the same models as they always have, and refuse what is new to them."""

import warnings
from typing import get_args

import pytest

from adaptive_convection import InputError
from adaptive_convection.cases.support import supports
from adaptive_convection.equations.composition import equation as composition
from adaptive_convection.equations.composition.settings import CompositionMethods
from adaptive_convection.equations.flow import equation as flow
from adaptive_convection.equations.flow.settings import StokesMethods
from adaptive_convection.equations.heat import equation as heat
from adaptive_convection.equations.heat.settings import EnergyMethods
from support import case_of

PLAIN = {
    "physics": {"density": "2 - T"},
    "temperature": {"boundary": {"top": 0}},
    "time": {"end": 1},
    "adapt": {"indicator": "none"},
}
FIELD = {"composition.fields.C.initial": "x < 0.5"}
STEADY = {"time.steady": True}
METHODS = {
    "Default": {},
    "Flow: `stream-function`": {"velocity.method": "stream-function"},
    "`hdg`": {"velocity.method": "hdg"},
    "Temperature: `cg`": {"temperature.method": "cg"},
    "`tracers`": {"temperature.method": "tracers"},
    "Composition: `cg`": FIELD | {"composition.method": "cg"},
    "`vof`": FIELD | {"composition.method": "vof"},
    "`tracers` ": FIELD | {"composition.method": "tracers"},
    "Indicator: `goal`": STEADY | {"adapt.indicator": "goal"},
    "`equilibrated`": STEADY | {"adapt.indicator": "equilibrated"},
    "`estimator.bound`": {"estimator.bound": True},
    "`estimator.error_bars`": {"estimator.error_bars": True},
}
FEATURES = {
    "3D": {"domain.size": [1, 1, 1]},
    "Quadrilaterals": {"domain.cell_type": "quadrilateral"},
    "Curved cells": {"domain": {"shape": "sector", "angles": [0, 45]}},
    "Periodic sides": {"domain.periodic": ["x"]},
    "Free components": {"velocity.boundary": {"left": [1, "free"], "right": [1, "free"]}},
    "Open or lithostatic sides, tractions": {"velocity.boundary.top": "open"},
    "A free surface": {"velocity.boundary.top": "free-surface"},
    "A velocity given in a region": {"velocity.region.a": {"where": "x < 0.5", "velocity": [0, 0]}},
    "A temperature only at inflow": {"temperature.inflow.left": 1},
    "A heat flux that depends on T": {"temperature.flux.left": "-T"},
    "Conductivity or capacity that vary": {"physics.conductivity": "1 + T"},
    "Shear and adiabatic heating": {"physics.approximation": "extended-boussinesq"},
    "Anelastic flow": {"physics.approximation": "ala", "physics.reference_density": "3 - y"},
    "Latent heat": {"physics.phases.a": {"depth": 0.5, "width": 0.1, "entropy": 1}},
    "A viscosity that uses p": {"physics.viscosity": "1 + p^2"},
    "Sources of compositions": FIELD | {"composition.fields.C.source": 1},
    "The temperature's limiter": {"temperature.limiter": True, "temperature.bounds": [0, 1]},
    "One solve for the flow": {"time.end": 0},
}

# For each feature, whether each of the methods has it.
EXPECTED = {
    "3D": "+-++++-+++++",
    "Quadrilaterals": "+--+-++---++",
    "Curved cells": "+--+-+-++-++",
    "Periodic sides": "+--+-+-++-++",
    "Free components": "++-+++++++++",
    "Open or lithostatic sides, tractions": "++-+++++++++",
    "A free surface": "+-----++---+",
    "A velocity given in a region": "+--+-+--++++",
    "A temperature only at inflow": "++++-++++--+",
    "A heat flux that depends on T": "++++-+++++++",
    "Conductivity or capacity that vary": "++++-+++++++",
    "Shear and adiabatic heating": "++++++++++++",
    "Anelastic flow": "+-++++-+++++",
    "Latent heat": "++++-+++++++",
    "A viscosity that uses p": "+-++++++++++",
    "Sources of compositions": "+++++---++++",
    "The temperature's limiter": "+++--+++++-+",
    "One solve for the flow": "++++++++---+",
}


def mark(overrides):
    try:
        with warnings.catch_warnings(action="ignore"):
            case_of(PLAIN, overrides)
    except InputError:
        return "-"
    return "+"


@pytest.mark.parametrize("feature", FEATURES)
def test_each_pair_of_a_feature_and_a_method(feature):
    marks = "".join(mark(method | FEATURES[feature]) for method in METHODS.values())
    assert marks == EXPECTED[feature]


def test_nothing_but_the_defaults_supports_a_feature_that_is_yet_to_be_invented():
    for support in supports().values():
        assert support.objections({"melt"}, "cannot have {}") == ["cannot have melt"]


def test_the_registries_have_the_methods_that_the_keys_offer():
    for module, names in (
        (flow, StokesMethods),
        (heat, EnergyMethods),
        (composition, CompositionMethods),
    ):
        assert tuple(module.METHODS) == get_args(names)
