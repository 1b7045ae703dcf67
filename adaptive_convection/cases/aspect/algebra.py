"""Formulas as text, without the terms that are zero and the factors that are one."""

import re

from ...physics.formulas import parse
from .draft import NAME, number

Term = str | float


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
    factors = tuple(each for each in factors if each != 1)
    if 0 in factors or len(factors) < 2:
        return 0.0 if 0 in factors else factors[0] if factors else 1.0
    first, *others = factors
    if first == -1:
        return (
            -rest if isinstance(rest := product(*others), float) else f"-{bracketed(rest, '*/^')}"
        )
    start = text(first) if isinstance(first, float) else bracketed(first, "*/^")
    return " * ".join([start, *(bracketed(each, "*/^") for each in others)])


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


def folded(term: Term) -> Term:
    """Return a number in place of a formula that has only numbers."""
    try:
        return float(parse(term, (), {}).head)
    except ValueError:
        return term
