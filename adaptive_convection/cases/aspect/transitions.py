"""ASPECT's phase transitions, of which each material may have its own."""

from dataclasses import dataclass
from math import log

from .algebra import Term, call, difference, number, product, quotient, text, total
from .material import Context
from .parameters import Refusal, Section

UNLIMITED = 1.7976931348623157e308
BY_DEPTH = ("Phase transition depths", "Phase transition widths")
BY_PRESSURE = ("Phase transition pressures", "Phase transition pressure widths")


@dataclass(frozen=True)
class AspectTransition:
    """`place` and `width` are a depth or a pressure. It acts only between the two limits of T."""

    place: float
    width: float
    temperature: float
    clapeyron: float
    coldest: float
    hottest: float

    @property
    def is_limited(self) -> bool:
        return max(-self.coldest, 0) < UNLIMITED or self.hottest < UNLIMITED


class Transitions:
    """`of` has each material's transitions, from the top down.

    `weight` names the profile's quantity that turns a Clapeyron slope into a depth. With `is_one_list`,
    commas separate transitions and not materials, as in older files.
    """

    def __init__(
        self, context: Context, section: Section, weight: str, is_one_list: bool = False
    ) -> None:
        self._context = context
        self._section = section
        self._weight = weight
        self._is_one_list = is_one_list
        self.is_by_depth = section.flag("Define transition by depth instead of pressure", True)
        section.ignore(*BY_DEPTH, *BY_PRESSURE)
        places, widths = BY_DEPTH if self.is_by_depth else BY_PRESSURE
        defaults = {
            places: "",
            widths: "",
            "Phase transition temperatures": "",
            "Phase transition Clapeyron slopes": "",
            "Phase transition temperature lower limits": str(-UNLIMITED),
            "Phase transition temperature upper limits": str(UNLIMITED),
        }
        lists = {key: self._by_name(key, default) for key, default in defaults.items()}
        self.of: dict[str, list[AspectTransition]] = {}
        for name in ["background", *context.fields.names]:
            count = len(lists[places].get(name, ()))
            columns = [self._stretched(key, lists[key].get(name, []), count) for key in lists]
            self.of[name] = [AspectTransition(*row) for row in zip(*columns, strict=True)]

    @property
    def all(self) -> list[AspectTransition]:
        return [each for own in self.of.values() for each in own]

    def fraction(self, transition: AspectTransition) -> Term:
        """Return the share that has passed through a transition."""
        context = self._context
        shift = product(transition.clapeyron, difference("T", transition.temperature))
        if not self.is_by_depth:
            context.draft.cautions.append(
                "The phases feel the adiabatic pressure, not the full one."
            )
            beyond = difference(context.profile.at("pressure"), total(transition.place, shift))
        elif shift and context.gravity.magnitude != 0:
            weight = context.profile.at(self._weight)
            if self._weight == "density":
                weight = product(weight, context.gravity.magnitude)
            beyond = difference(
                context.shape.depth, total(transition.place, quotient(shift, weight))
            )
        else:
            beyond = difference(context.shape.depth, transition.place)
        share: Term = f"{text(beyond)} > 0"
        if transition.width:
            share = f"0.5 + 0.5 * {call('tanh', quotient(beyond, transition.width))}"
        if transition.coldest > -UNLIMITED:
            share = product(share, f"T >= {number(transition.coldest)}")
        if transition.hottest < UNLIMITED:
            share = product(share, f"T < {number(transition.hottest)}")
        return context.draft.constant("phase", share)

    def each(self, key: str, default: float, is_logarithmic: bool = False) -> list[Term]:
        """Return a property of the background and of each rock, as it changes with the phase."""
        rocks = self._context.rocks
        found: list[Term] = []
        for name, given in zip(rocks.names, rocks.phased(self._section, key, default), strict=True):
            values = self._stretched(key, given, len(self.of[name]) + 1)
            if len({*values}) == 1:
                found.append(values[0])
            elif not is_logarithmic:
                found.append(self._blended(name, values))
            elif min(values) > 0:
                found.append(call("exp", self._blended(name, [log(value) for value in values])))
            else:
                raise self._section.refusal(key, "is not positive")
        return found

    def _blended(self, name: str, values: list[float]) -> Term:
        """Each transition moves the mean of the phases above it towards the value of its own."""
        blend: Term = values[0]
        for transition, value in zip(self.of[name], values[1:], strict=True):
            if blend != value:
                share = self.fraction(transition)
                blend = total(value, product(difference(1.0, share), difference(blend, value)))
        return blend

    def _by_name(self, key: str, default: str) -> dict[str, list[float]]:
        if self._is_one_list:
            return {"background": self._section.numbers(key, default)}
        return self._context.rocks.by_name(self._section, key, default)

    def _stretched(self, key: str, values: list[float], count: int) -> list[float]:
        if len(values) == 1 or not count:
            return values[:1] * count
        if len(values) != count:
            name = self._section.file.written(self._section.prefix + key)
            raise Refusal(f"{name}, which does not fit the phase transitions")
        return values
