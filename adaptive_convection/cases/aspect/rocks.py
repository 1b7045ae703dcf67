"""Lists that give a property of each material, and how the materials mix."""

from collections.abc import Sequence

from ...runtime.errors import quoted
from .algebra import (
    MISSING,
    Term,
    call,
    chosen,
    clipped,
    difference,
    product,
    quotient,
    text,
    total,
)
from .compositions import AspectFields
from .draft import Draft
from .parameters import Moot, Section


class Rocks:
    """The background and the fields that are rocks."""

    def __init__(self, draft: Draft, fields: AspectFields) -> None:
        self._draft = draft
        self._fields = fields
        self.names = ["background", *fields.rocks]

    def by_name(self, section: Section, key: str, default: str) -> dict[str, list[float]]:
        """Read a list or a map. A material has several values, between bars, if it has phases."""
        everything = ["background", *self._fields.names]
        if ":" in section.text(key, default):
            pairs = section.pairs(key, default)
        else:
            words = section.words(key, default)
            owners = {len(everything): everything, len(self.names): self.names, 1: ["all"], 0: []}
            if len(words) not in owners:
                raise section.refusal(key, "does not have one value for each material")
            pairs = list(zip(owners[len(words)], words, strict=True))
        found = {}
        for name, words_of_phases in pairs:
            if name in found or name not in ("all", *everything):
                reason = "twice" if name in found else "though there is no such field"
                raise section.refusal(key, f"names {quoted(name)} {reason}")
            found[name] = [section.as_number(key, word) for word in words_of_phases.split("|")]
        if "all" in found:
            found = dict.fromkeys(everything, found.pop("all")) | found
        return found

    def phased(self, section: Section, key: str, default: float) -> list[list[float]]:
        """Return the values of the background and of each rock."""
        if not self._fields.is_known:
            raise Moot(f"{section.prefix}lists of materials, while the fields are in doubt")
        found = self.by_name(section, key, str(default))
        if not found.keys() >= {*self.names}:
            raise section.refusal(key, "does not have one value for each material")
        return [found[name] for name in self.names]

    def each(self, section: Section, key: str, default: float) -> list[float]:
        """Return one value for the background and for each rock."""
        lists = self.phased(section, key, default)
        if any(len({*values}) > 1 for values in lists):
            raise section.refusal(key, "differs between phases")
        return [values[0] for values in lists]

    def shares(self, names: Sequence[str] | None = None) -> list[Term]:
        """Return the volume fractions of the background and of some fields, by default the rocks."""
        names = self._fields.rocks if names is None else names
        parts = [clipped(self._fields.names[name], 0.0, 1.0) for name in names]
        shares = [difference(1.0, total(*parts)), *parts]
        if len(parts) > 1:
            whole = self._draft.named("filled", total(*parts))
            shares = [call("max", difference(1.0, whole), 0.0)]
            shares += [quotient(part, call("max", whole, 1.0)) for part in parts]
        pairs = zip(["background", *names], shares, strict=True)
        return [self._draft.named(f"share_{name}", share) for name, share in pairs]

    def mixed(self, values: Sequence[Term]) -> Term:
        """Return the arithmetic mean of a property of the background and of each rock."""
        if len({*values}) == 1 or MISSING in values:
            return MISSING if MISSING in values else values[0]
        return total(*map(product, values, self.shares()))

    def of_largest(self, values: Sequence[Term]) -> Term:
        """Return the property of the material of which there is most."""
        result, *others = values
        largest, *shares = self.shares()
        for value, share in zip(others, shares, strict=True):
            result = chosen(f"{text(share)} > {text(largest)}", value, result)
            largest = call("max", share, largest)
        return result
