"""The material model "latent heat"."""

from .algebra import Term, clipped, power, product, total
from .materials import Context, Material, expanded, plain, thermal_factor
from .parameters import Refusal, Section


def latent_heat(context: Context, models: Section) -> Material:
    section, draft, first = models / "Latent heat", context.draft, context.fields.nth(0)
    material, density, reference = plain(section, 2.38, 4e-5)
    if section.number("Compressibility", 5.124e-12):
        raise Refusal(f"{section.prefix}Compressibility other than 0, which is not its default")
    section.require("Define transition by depth instead of pressure", "true")
    adiabat = context.adiabatic(material.expansivity, material.specific_heat)
    warming = expanded(float(material.expansivity), adiabat)
    excess = product(section.number("Density differential for compositional field 1", 0), first)
    is_boussinesq = context.formulation == "Boussinesq approximation"
    scale = 1.0 if is_boussinesq else warming
    material.density = total(product(density, warming), product(excess, scale))

    keys = ("depths", "widths", "temperatures", "Clapeyron slopes", "density jumps")
    lists = [_numbers(section, f"Phase transition {key}") for key in keys]
    count, owners = len(lists[0]), _numbers(section, "Corresponding phase for density jump")
    prefactors = _numbers(section, "Viscosity prefactors") or [1.0]
    prefactors *= count + 1 if len(prefactors) == 1 else 1
    if {len(each) for each in lists} != {count} or len(prefactors) != count + 1:
        raise Refusal(f"{section.prefix}lists of phase transitions whose lengths differ")
    is_latent = "latent heat" in context.heating
    if first and count and (is_latent or len(owners) != count or {*prefactors} != {1}):
        raise Refusal(
            f"{section.prefix}latent heat or viscosity prefactors that vary by composition"
        )

    factors: list[Term] = [
        prefactors[0],
        power(section.number("Composition viscosity prefactor", 1), first),
    ]
    for index, (depth, width, temperature, slope, jump) in enumerate(zip(*lists, strict=True)):
        name = draft.name(f"phase_{index + 1}")
        table, share = (
            f"physics.phases.{name}",
            1.0 if not first else first if owners[index] else f"1 - {first}",
        )
        # A sharp transition is taken as one of a thousandth of the depth.
        given = {
            "depth": depth,
            "width": width or context.shape.height / 1000,
            "temperature": temperature,
        }
        for key, value in (
            given | {"clapeyron": slope, "density_jump": product(jump, share, scale)}
        ).items():
            draft.set(table, key, value)
        if not width:
            draft.cautions.append(
                f"The sharp transition {name} is a thousandth of the domain's depth wide."
            )
        halfway = density + sum(lists[-1][:index]) + jump / 2
        draft.set(
            table,
            "entropy",
            slope * jump / halfway * is_latent,
            "ρΔS" if is_latent else "no latent heat",
        )
        material.phase_density = total(material.phase_density, product(jump, share, scale, name))
        factors.append(power(prefactors[index + 1], name))
    warm = adiabat if "adiabatic heating" in context.heating else reference
    factors.append(thermal_factor(section.number("Thermal viscosity exponent", 0), warm))
    limits = section.number("Minimum viscosity", 1e19), section.number("Maximum viscosity", 1e24)
    material.viscosities = [clipped(product(section.number("Viscosity", 5e24), *factors), *limits)]
    return material


def _numbers(section: Section, name: str) -> list[float]:
    """Read a list with commas, or one with bars that holds for all compositions."""
    owner, _, values = section.text(name).rpartition(":")
    if owner.strip() not in ("", "all", "background"):
        raise section.refusal(name, "varies by composition")
    return [section.as_number(name, w) for w in values.replace("|", ",").split(",") if w.strip()]
