"""One property of a mixture, from those of its materials."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ..formulas.coefficients import Coefficient, Formula

TRACE = 1e-30  # the share that every material is given, so that no mean is 0/0
# For each mean, a material's term, and the whole from the sum of those.
MEANS = {
    "arithmetic": ("s * law", "sum / total"),
    "harmonic": ("s / law", "total / sum"),
    "geometric": ("s * log(law)", "exp(sum / total)"),
}


@dataclass(frozen=True, eq=False)
class Mixture:
    """The background and some materials. Values are always given in that order.

    Each material's fraction is cut to [0, 1], and the background fills the rest.
    """

    materials: Sequence[str]
    mean: str

    def __call__(self, values: Sequence[Coefficient]) -> Coefficient:
        if not self.materials:
            return values[0]
        shares = self._shares()
        if self.mean == "largest":
            return _of_largest(shares, values)
        total = Formula("max(total, 1)", total=added(shares[1:])) if len(values) > 2 else 1.0
        return self._mean(shares, values, total)

    def among(self, values: Sequence[Coefficient | None]) -> tuple[Coefficient, Coefficient]:
        """Return the mean over the materials that have a value, and the share that those make up."""
        given = [value for value in values if value is not None]
        if len(given) == len(values):
            return self(given), Formula(1.0)
        if self.mean == "largest":
            shares = [Formula(TRACE if value is None else 1.0) for value in values]
            return self([value or Formula(1.0) for value in values]), self(shares)
        pairs = zip(self._shares(), values, strict=True)
        own = [Formula("s + trace", s=share, trace=TRACE) for share, value in pairs if value]
        total = added(own)
        whole = Formula("max(total, 1)", total=added(self._shares()[1:]))
        mean = given[0] if len(given) == 1 else self._mean(own, given, total)
        return mean, Formula("part / whole", part=total, whole=whole)

    def _shares(self) -> list[Coefficient]:
        shares = [Formula("min(max(c, 0), 1)", c=Formula(name)) for name in self.materials]
        return [Formula("max(1 - total, 0)", total=added(shares)), *shares]

    def _mean(
        self,
        shares: Sequence[Coefficient],
        values: Sequence[Coefficient],
        total: Coefficient | float,
    ) -> Coefficient:
        term, whole = MEANS[self.mean]
        terms = [Formula(term, s=s, law=law) for s, law in zip(shares, values, strict=True)]
        return Formula(whole, sum=added(terms), total=total)


def added(parts: Iterable[Coefficient], pattern: str = "{}") -> Formula:
    names = {f"part{index}": part for index, part in enumerate(parts)}
    return Formula(" + ".join(map(pattern.format, names)), **names)


def _of_largest(shares: Sequence[Coefficient], values: Sequence[Coefficient]) -> Coefficient:
    result = values[0]
    most = shares[0]
    for value, share in zip(values[1:], shares[1:], strict=True):
        result = Formula("where(s > m, a, b)", s=share, m=most, a=value, b=result)
        most = Formula("max(s, m)", s=share, m=most)
    return result
