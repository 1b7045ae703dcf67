"""Formulas as text, without the terms that are zero and the factors that are one."""

import re

Term = str | float
NAME = r"(?<![\w.])[A-Za-z_]\w*"
MISSING = (
    "MISSING"  # stands for what was refused. No case has such a variable, so none runs with it
)


def number(value: float) -> str:
    """Return the shortest ordinary spelling that gives the number back."""
    if value == 0 or 1e-3 <= abs(value) < 1e5:
        return repr(float(value) + 0.0).removesuffix(".0")
    spellings = (f"{value:.{digits}e}" for digits in range(18))
    mantissa, exponent = next(each for each in spellings if float(each) == value).split("e")
    return f"{mantissa}e{int(exponent)}"


def text(term: Term) -> str:
    return term if isinstance(term, str) else number(term)


def bracketed(term: Term, loosest: str = "") -> str:
    """Put brackets around a formula, unless it has no operators outside brackets but `loosest`."""
    bare = outer = re.sub(r"(?<=\d)e[-+]?\d", "", text(term))
    while (outer := re.sub(r"\([^()]*\)", "", bare)) != bare:
        bare = outer
    is_tight = re.fullmatch(rf"[\w.{re.escape(loosest)}]*", re.sub(r" ?([*/^]) ?", r"\1", bare))
    return text(term) if is_tight else f"({text(term)})"


def product(*factors: Term) -> Term:
    if 0 in factors:
        return 0.0
    first, *others = [each for each in factors if each != 1] or [1.0]
    if not others:
        return first
    if first == -1:
        return negative(product(*others))
    start = bracketed(first, "*/^") if isinstance(first, str) else text(first)
    return " * ".join([start, *(bracketed(each, "*/^") for each in others)])


def negative(term: Term) -> Term:
    return f"-{bracketed(term, '*/^')}" if isinstance(term, str) else -term


def quotient(dividend: Term, divisor: Term) -> Term:
    if dividend == 0 or divisor == 1:
        return dividend
    return f"{bracketed(dividend, '*/^')} / {bracketed(divisor)}"


def difference(first: Term, second: Term) -> Term:
    return 0.0 if first == second else total(first, negative(second))


def call(function: str, *arguments: Term) -> str:
    return f"{function}({', '.join(map(text, arguments))})"


def chosen(condition: str, then: Term, otherwise: Term) -> Term:
    return then if then == otherwise else call("where", condition, then, otherwise)


def in_series(*viscosities: Term) -> Term:
    """Return the viscosity of mechanisms whose strain rates add up."""
    if len(viscosities) == 1:
        return viscosities[0]
    return quotient(1.0, total(*(quotient(1.0, each) for each in viscosities)))


def total(*terms: Term) -> Term:
    terms = tuple(each for each in terms if each != 0)
    if len(terms) < 2:
        return terms[0] if terms else 0.0
    parts = [bracketed(t) if re.search(r"[<>]| (and|or) ", text(t)) else text(t) for t in terms]
    return " + ".join(parts).replace("+ -", "- ")


def power(base: Term, exponent: Term) -> Term:
    if base == 1 or exponent in (0, 1):
        return base if exponent == 1 else 1.0
    return f"{bracketed(base)}^{bracketed(exponent)}"


def clipped(term: Term, low: Term, high: Term) -> Term:
    if all(isinstance(each, float) for each in (term, low, high)):
        return min(max(term, low), high)
    return f"min(max({text(term)}, {text(low)}), {text(high)})"


def replaced(term: Term, meanings: dict[str, Term]) -> Term:
    """Put other formulas in place of some names."""

    def meant(match: re.Match[str]) -> str:
        return bracketed(meanings[match[0]]) if match[0] in meanings else match[0]

    return re.sub(NAME, meant, term) if isinstance(term, str) else term
