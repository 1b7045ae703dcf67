"""The laws of creep of the material model "visco plastic"."""

from .algebra import Term, call, difference, in_series, power, product, quotient, total
from .material import Context
from .parameters import Refusal, Section
from .transitions import UNLIMITED, Transitions

GAS_CONSTANT = 8.3144621  # ASPECT's
STEEPEST = 150.0  # the largest exponent of an Arrhenius factor, which keeps it finite
LAWS = (
    "composite",
    "diffusion",
    "dislocation",
    "frank kamenetskii",
    "minimum diffusion dislocation",
)
DIFFUSION = {
    "Prefactors for diffusion creep": 1.5e-15,
    "Activation energies for diffusion creep": 375e3,
    "Activation volumes for diffusion creep": 6e-6,
    "Grain size exponents for diffusion creep": 3,
}
DISLOCATION = {
    "Prefactors for dislocation creep": 1.1e-16,
    "Activation energies for dislocation creep": 530e3,
    "Activation volumes for dislocation creep": 1.4e-5,
    "Stress exponents for dislocation creep": 3.5,
}
PEIERLS = {
    "Prefactors for Peierls creep": 1.4e-19,
    "Activation energies for Peierls creep": 320e3,
    "Activation volumes for Peierls creep": 1.4e-5,
    "Stress exponents for Peierls creep": 2,
    "Peierls stresses": 5e9,
    "Peierls fitting parameters": 0.17,
    "Peierls glide parameters p": 0.5,
    "Peierls glide parameters q": 1,
}
# Our keys for the same, in that order. The exact law has no fitting parameter.
PEIERLS_KEYS = (
    "prefactor",
    "energy",
    "volume",
    "exponent",
    "stress",
    "",
    "inner_exponent",
    "outer_exponent",
)
FRANK_KAMENETSKII = {
    "Prefactors for Frank Kamenetskii": 1e21,
    "Viscosity ratios for Frank Kamenetskii": 15,
    "Pressure prefactors for Frank Kamenetskii": 0,
    "Reference temperatures for Frank Kamenetskii": UNLIMITED,
    "Reference pressures for Frank Kamenetskii": UNLIMITED,
}
# These belong to a law or a scheme that is either switched off or refused.
IDLE = (
    "Peierls creep flow law",
    "Apply strict stress cutoff for Peierls creep",
    "Cutoff stresses for Peierls creep",
    "Maximum Peierls strain rate iterations",
    "Peierls strain rate residual tolerance",
    "Interface weakening compositions",
    "Interface weakening factors",
    "Interface weakening threshold",
    "Minimum mass fraction bound water content for fugacity",
    "Water fugacity exponents for diffusion creep",
    "Water fugacity exponents for dislocation creep",
    "Stress exponents for diffusion creep",
    "Grain size",
)


def has_exact_peierls(section: Section) -> bool:
    if not section.flag("Include Peierls creep"):
        return False
    return section.choice("Peierls creep flow law", "viscosity approximation", "exact") == "exact"


class AspectCreep:
    """`rate` is the strain rate that the laws see."""

    def __init__(self, context: Context, section: Section, phases: Transitions, rate: Term) -> None:
        self._context = context
        self._section = section
        self._phases = phases
        self._rate = rate
        self.pressure = context.pressure
        if section.flag("Use adiabatic pressure in creep viscosity"):
            self.pressure = context.profile.at("pressure")
        gradient = section.number("Adiabat temperature gradient for viscosity", 0)
        self.temperature = total("T", product(gradient, context.pressure))
        section.ignore(*DIFFUSION, *DISLOCATION, *PEIERLS, *FRANK_KAMENETSKII, *IDLE)

    def viscosities(self) -> list[Term]:
        """Return one for the background and for each rock."""
        section = self._section
        with self._context.draft.part():
            section.require("Include Grain Boundary Sliding", False)
        with self._context.draft.part():
            section.require("Viscosity prefactor scheme", "none")
        law = section.choice("Viscous flow law", *LAWS)
        if law == "frank kamenetskii":
            laws = self._frank_kamenetskii()
        elif law == "diffusion":
            laws = self._diffusion()
        elif law == "dislocation":
            laws = self._dislocation()
        elif law == "composite":
            laws = list(map(in_series, self._diffusion(), self._dislocation()))
        else:
            laws = [
                call("min", *pair)
                for pair in zip(self._diffusion(), self._dislocation(), strict=True)
            ]
        if section.flag("Include Peierls creep") and not has_exact_peierls(section):
            laws = list(map(in_series, laws, self._peierls()))
        prefactors = self._context.rocks.each(section, "Constant viscosity prefactors", 1)
        return list(map(product, prefactors, laws))

    def exact_peierls(self) -> dict[str, list[Term]]:
        """Return each material's values of our own keys."""
        section = self._section
        section.require("Cutoff stresses for Peierls creep", 0)
        section.require("Constant viscosity prefactors", 1)
        section.require("Prefactor strain weakening factors", 1)
        each = self._context.rocks.each
        return {
            f"peierls.{ours}": [*each(section, theirs, default)]
            for ours, (theirs, default) in zip(PEIERLS_KEYS, PEIERLS.items(), strict=True)
            if ours
        }

    def _rows(self, defaults: dict[str, float]) -> list[tuple[Term, ...]]:
        """Return each material's parameters. The first is a prefactor, which mixes geometrically."""
        (first, default), *others = defaults.items()
        prefactors = self._phases.each(first, default, is_logarithmic=True)
        if any(not isinstance(each, str) and each <= 0 for each in prefactors):
            raise self._section.refusal(first, "is not positive")
        return list(zip(prefactors, *(self._phases.each(*each) for each in others), strict=True))

    def _barrier(self, energy: Term, volume: Term) -> Term:
        """Return (E + pV)/(RT)."""
        enthalpy = total(energy, product(volume, self.pressure))
        return quotient(enthalpy, product(GAS_CONSTANT, call("max", self.temperature, 1e-9)))

    def _diffusion(self) -> list[Term]:
        try:
            self._section.require("Stress exponents for diffusion creep", 1)
        except Refusal:
            self._context.draft.cautions.append(
                "The Stress exponents for diffusion creep have no effect, as in ASPECT."
            )
        grain = self._section.number("Grain size", 1e-3)
        return [
            product(
                quotient(0.5, prefactor), power(grain, m), _arrhenius(self._barrier(energy, volume))
            )
            for prefactor, energy, volume, m in self._rows(DIFFUSION)
        ]

    def _dislocation(self) -> list[Term]:
        laws = []
        for prefactor, energy, volume, n in self._rows(DISLOCATION):
            if not isinstance(n, str) and n <= 0:
                raise self._section.refusal(
                    "Stress exponents for dislocation creep", "is not positive"
                )
            activation = _arrhenius(quotient(self._barrier(energy, volume), n))
            thinning = power(self._rate, difference(quotient(1.0, n), 1.0))
            laws.append(product(0.5, power(prefactor, quotient(-1.0, n)), thinning, activation))
        return laws

    def _peierls(self) -> list[Term]:
        """Return the power law that touches Peierls creep at the stress γσ (Kameyama et al. 1999)."""
        laws = []
        for prefactor, energy, volume, n, stress, gamma, p, q in self._rows(PEIERLS):
            barrier = self._barrier(energy, volume)
            rest = difference(1.0, power(gamma, p))
            slope = product(barrier, p, q, power(rest, difference(q, 1.0)), power(gamma, p))
            exponent = self._context.draft.named("peierls_exponent", total(slope, n))
            touching = product(gamma, stress)
            scaled = quotient(self._rate, product(prefactor, power(touching, n)))
            activation = _arrhenius(quotient(product(barrier, power(rest, q)), exponent))
            growth = power(scaled, quotient(1.0, exponent))
            laws.append(quotient(product(0.5, touching, growth, activation), self._rate))
        return laws

    def _frank_kamenetskii(self) -> list[Term]:
        context = self._context
        profile = context.profile
        columns = [context.rocks.each(self._section, *each) for each in FRANK_KAMENETSKII.items()]
        laws = []
        for prefactor, ratio, stiffening, temperature, pressure in zip(*columns, strict=True):
            temperature = profile.surface_temperature if temperature > 1e300 else temperature
            pressure = profile.surface_pressure if pressure > 1e300 else pressure
            if temperature <= 0:
                raise Refusal("a Frank-Kamenetskii law without a positive reference temperature")
            exponent = product(ratio / 2, difference(1.0, quotient("T", temperature)))
            if stiffening:
                load = product(
                    profile.at("density", 0.0), context.gravity.magnitude, context.shape.deepest
                )
                exponent = total(
                    exponent,
                    product(stiffening, quotient(difference(self.pressure, pressure), load)),
                )
            laws.append(product(prefactor, _arrhenius(exponent)))
        return laws


def _arrhenius(exponent: Term) -> Term:
    return call("exp", call("min", exponent, STEEPEST)) if exponent else 1.0
