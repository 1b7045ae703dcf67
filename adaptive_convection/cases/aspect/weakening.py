"""Strain weakening in the material model "visco plastic", and the fields that sum up the strain."""

from .algebra import Term, call, chosen, clipped, difference, product, quotient, total
from .material import Context
from .parameters import Section

KEY = "Strain weakening mechanism"
# The strain that weakens the yield stress, and the one that weakens the creep.
MECHANISMS = {
    "default": ("", ""),
    "none": ("", ""),
    "total strain": ("total_strain", "total_strain"),
    "plastic weakening with plastic strain only": ("plastic_strain", ""),
    "plastic weakening with total strain only": ("total_strain", ""),
    "viscous weakening with viscous strain only": ("", "viscous_strain"),
    "plastic weakening with plastic strain and viscous weakening with viscous strain": (
        "plastic_strain",
        "viscous_strain",
    ),
}
WINDOW = {
    "Lower temperature for onset of strain weakening": 823,
    "Lower temperature for maximum strain weakening": 923,
    "Upper temperature for maximum strain weakening": 1023,
    "Upper temperature for onset of strain weakening": 1123,
}
RECOVERY = "Strain healing temperature dependent recovery rate"
SENSITIVITY = "Strain healing temperature dependent prefactor"


class Weakening:
    """Each method returns a factor for the background and for each rock."""

    def __init__(self, context: Context, section: Section) -> None:
        self._context = context
        self._section = section
        self._strains = ("", "")
        with context.draft.part():
            strains = MECHANISMS[section.choice(KEY, *MECHANISMS)]
            for strain in filter(None, strains):
                if strain not in context.fields.names:
                    raise section.refusal(KEY, f"without the field {strain}")
            self._strains = strains
        section.ignore(*WINDOW, RECOVERY, SENSITIVITY)

    def of_cohesion(self) -> list[Term]:
        return self._factors("Cohesion", "plasticity", self._strains[0])

    def of_friction(self) -> list[Term]:
        return self._factors("Friction", "plasticity", self._strains[0])

    def of_creep(self, temperature: Term) -> list[Term]:
        factors = self._factors("Prefactor", "prefactor", self._strains[1])
        if not self._section.flag("Use temperature activated strain softening"):
            return factors
        columns = [self._context.rocks.each(self._section, *each) for each in WINDOW.items()]
        softened = []
        for factor, onset, full, last, end in zip(factors, *columns, strict=True):
            share = call(
                "min",
                _ramp(temperature, onset, full),
                difference(1.0, _ramp(temperature, last, end)),
            )
            softened.append(total(1.0, product(difference(factor, 1.0), share)))
        return softened

    def write_sources(self, rate: Term, plastic: Term, viscous: Term) -> None:
        """Let each field of strain grow, at the whole rate or at one of its parts."""
        fields = self._context.fields
        growths = {
            "total_strain": rate,
            "plastic_strain": plastic,
            "noninitial_plastic_strain": plastic,
            "viscous_strain": viscous,
        }
        healing = self._healing()
        for name in growths.keys() & fields.names.keys():
            is_summed = name in self._strains or name == "noninitial_plastic_strain"
            if name in fields.straining:
                fields.sources[name] = growths[name]
            elif is_summed and fields.methods[name] == "field":
                # A strain heals only while there is some.
                left = chosen(
                    f"{fields.names[name]} > 0", healing, call("min", healing, growths[name])
                )
                fields.sources[name] = difference(growths[name], left if healing else 0.0)

    def _healing(self) -> Term:
        section = self._section
        if (
            section.choice("Strain healing mechanism", "no healing", "temperature dependent")
            == "no healing"
        ):
            return 0.0
        reference = self._context.profile.surface_temperature
        if reference <= 0:
            raise section.refusal(
                "Strain healing mechanism", "without an Adiabatic surface temperature"
            )
        exponent = product(
            section.number(SENSITIVITY, 15) / 2, difference(quotient("T", reference), 1.0)
        )
        return self._context.draft.named(
            "healing", product(section.number(RECOVERY, 1e-15), call("exp", exponent))
        )

    def _factors(self, what: str, interval: str, strain: str) -> list[Term]:
        context = self._context
        defaults = {
            f"{what} strain weakening factors": 1,
            f"Start {interval} strain weakening intervals": 0,
            f"End {interval} strain weakening intervals": 1,
        }
        self._section.ignore(*defaults)
        if not strain:
            return [1.0] * len(context.rocks.names)
        factors = []
        columns = [context.rocks.each(self._section, *each) for each in defaults.items()]
        for factor, start, end in zip(*columns, strict=True):
            if factor != 1 and end < start:
                raise self._section.refusal(
                    f"End {interval} strain weakening intervals", "lies before the start"
                )
            progress = context.draft.named(
                "weakening", _ramp(context.fields.names[strain], start, end)
            )
            factors.append(total(1.0, product(float(f"{factor - 1:.15g}"), progress)))
        return factors


def _ramp(value: Term, start: float, end: float) -> Term:
    """Return what rises from 0 at `start` to 1 at `end`."""
    return clipped(quotient(difference(value, start), max(end - start, 1e-12)), 0.0, 1.0)
