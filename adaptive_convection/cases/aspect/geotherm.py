"""The initial temperature "continental geotherm": steady conduction through three layers."""

import numpy as np

from .algebra import Term, chosen, difference, number, power, product, total
from .heating import for_all_fields
from .material import Context
from .parameters import Refusal, Section

LAYERS = ("upper_crust", "lower_crust", "lithospheric_mantle")
BEYOND = 1e30  # below the lithosphere, where the operator "minimum" must bring in another model


def continental_geotherm(context: Context, section: Section) -> Term:
    """The two layers of crust make heat, and the mantle's own heat is left out, as in ASPECT."""
    names = list(context.fields.names)
    if not {*LAYERS} <= {*names}:
        raise Refusal(f"a continental geotherm without the fields {', '.join(LAYERS)}")
    thicknesses = section.numbers("Layer thicknesses", "30000")
    if len(thicknesses) == 1:
        thicknesses *= 3
    if len(thicknesses) != 3 or min(thicknesses) <= 0:
        raise section.refusal("Layer thicknesses", "does not give three layers")

    def of_layers(own: Section, key: str, default: float) -> list[float]:
        values = for_all_fields(context, own, key, default)
        return [values[names.index(layer) + 1] for layer in LAYERS]

    rock = context.draft.top / "Material model" / "Visco Plastic"
    heating = context.draft.top / "Heating model" / "Compositional heating"
    defaults = {"Thermal diffusivities": 0.8e-6, "Densities": 3300, "Heat capacities": 1250}
    conductivities = np.prod([of_layers(rock, *each) for each in defaults.items()], axis=0).tolist()
    if min(conductivities) <= 0:
        raise Refusal("a continental geotherm through a layer that does not conduct")
    sources = [*of_layers(heating, "Compositional heating values", 0)[:2], 0.0]
    layers = list(zip(thicknesses, conductivities, sources, strict=True))
    top = section.number("Surface temperature", 273.15)
    base = section.number("Lithosphere-Asthenosphere boundary isotherm", 1673.15)

    # The temperature at the base is linear in the flux through the top.
    without = _descend(layers, top, 0.0)[-1][0]
    flux = (base - without) / sum(thickness / conductivity for thickness, conductivity, _ in layers)
    states = _descend(layers, top, flux)
    depth = context.shape.depth
    geotherm: Term | None = BEYOND if sum(thicknesses) < context.shape.deepest else None
    for index in reversed(range(3)):
        _, conductivity, source = layers[index]
        temperature, own_flux = states[index]
        within = difference(depth, float(sum(thicknesses[:index])))
        bend = product(-source / (2 * conductivity), power(within, 2.0))
        law = total(temperature, product(own_flux / conductivity, within), bend)
        is_above = f"{depth} <= {number(sum(thicknesses[: index + 1]))}"
        geotherm = law if geotherm is None else chosen(is_above, law, geotherm)
    assert geotherm is not None
    return geotherm


def _descend(
    layers: list[tuple[float, float, float]], temperature: float, flux: float
) -> list[tuple[float, float]]:
    """Return the temperature and the upward flux at the top of each layer, and at the base."""
    states = [(temperature, flux)]
    for thickness, conductivity, source in layers:
        temperature += (flux - source * thickness / 2) * thickness / conductivity
        flux -= source * thickness
        states.append((temperature, flux))
    return states
