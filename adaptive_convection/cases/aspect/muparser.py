"""From the syntax of ASPECT's functions to that of our formulas."""

import re
from collections.abc import Callable
from typing import NamedTuple

from ...runtime.errors import quoted
from .algebra import number

# How tightly each kind of expression binds, in both languages.
OR, AND, COMPARISON, SUM, PRODUCT, SIGN, POWER, ATOM = range(8)
BINARY = {
    **{"|": OR, "||": OR, "&": AND, "&&": AND, "+": SUM, "-": SUM, "*": PRODUCT, "/": PRODUCT},
    **dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), COMPARISON),
    "^": POWER,
}
SAME = (
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "exp", "log"),
    *("log10", "sqrt", "abs", "sign", "erf", "erfc", "min", "max", "pow", "floor", "ceil"),
)
REWRITTEN = {
    "ln": "log({0})",
    "log2": "(log({0}) / log(2))",
    "cot": "(1 / tan({0}))",
    "csc": "(1 / sin({0}))",
    "sec": "(1 / cos({0}))",
    "asinh": "log({0} + sqrt({0}^2 + 1))",
    "acosh": "log({0} + sqrt({0}^2 - 1))",
    "atanh": "(log((1 + {0}) / (1 - {0})) / 2)",
    "int": "(sign({0}) * floor(abs({0}) + 0.5))",
    "rint": "floor({0} + 0.5)",
}
_TOKEN = re.compile(
    r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[A-Za-z_]\w*|[<>=!]=|&&|\|\||\S", re.ASCII
)


class Part(NamedTuple):
    text: str
    level: int = ATOM

    def within(self, level: int) -> str:
        return self.text if self.level >= level else f"({self.text})"

    def condition(self, is_rounded: bool) -> "Part":
        """`if`, `&` and `|` round to a whole number first. The other operators test for 0."""
        if self.level <= COMPARISON:
            return self
        return Part(f"abs({self.text}) {'>= 0.5' if is_rounded else '> 0'}", COMPARISON)


def convert(
    source: str, meaning: Callable[[str], str], noise: Callable[[str], str] | None = None
) -> str:
    """Translate one component, or raise a ValueError.

    `meaning` gives a name's formula, in brackets, and `noise` that of random numbers with a seed.
    """
    parser = _Parser(_TOKEN.findall(source), meaning, noise)
    try:
        result = parser.choice()
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    parser.expect("")
    return result.text


class _Parser:
    def __init__(
        self, tokens: list[str], meaning: Callable[[str], str], noise: Callable[[str], str] | None
    ) -> None:
        self._tokens = ["", *reversed(tokens)]
        self._meaning = meaning
        self._noise = noise

    def expect(self, token: str) -> None:
        if not self._takes(token):
            found = quoted(self._tokens[-1]) if self._tokens[-1] else "its end"
            raise ValueError(
                f"{quoted(token) if token else 'the end'} should come in place of {found}"
            )

    def choice(self) -> Part:
        first = self._binary(OR)
        if not self._takes("?"):
            return first
        then = self.choice()
        self.expect(":")
        return _chosen(first.condition(is_rounded=False), then, self.choice())

    def _binary(self, least: int) -> Part:
        left = self._operand()
        while (level := BINARY.get(self._tokens[-1], -1)) >= least:
            operator = self._tokens.pop()
            left = _joined(left, operator, self._binary(level + (level != POWER)))
        return left

    def _operand(self) -> Part:
        if not self._tokens[-1]:
            raise ValueError("it ends too early")
        token = self._tokens.pop()
        if token in "+-":
            inner = self._binary(SIGN)
            return Part(f"-{inner.within(POWER)}", SIGN) if token == "-" else inner
        if token == "(":
            inner = self.choice()
            self.expect(")")
            return inner
        if re.match(r"\.?\d", token, re.ASCII):
            if float(token) == float("inf"):
                raise ValueError(f"{quoted(token)} is too large")
            return Part(number(float(token)))
        if not re.match(r"[A-Za-z_]", token):
            raise ValueError(f"{quoted(token)} is out of place")
        return self._call(token) if self._takes("(") else Part(self._meaning(token))

    def _call(self, name: str) -> Part:
        arguments: list[Part] = []
        while (not arguments and self._tokens[-1] != ")") or (arguments and self._takes(",")):
            arguments.append(self.choice())
        self.expect(")")
        if name == "if" and len(arguments) == 3:
            return _chosen(arguments[0].condition(is_rounded=True), *arguments[1:])
        if self._noise and (name, len(arguments)) in (("rand", 0), ("rand_seed", 1)):
            return Part(self._noise(arguments[0].text if arguments else "0"))
        if name in ("min", "max", "sum", "avg") and len(arguments) == 1:
            return arguments[0]
        if name in SAME:
            return Part(f"{name}({', '.join(each.text for each in arguments)})")
        if name in REWRITTEN and len(arguments) == 1:
            return Part(REWRITTEN[name].format(arguments[0].within(ATOM)))
        if name in ("sum", "avg") and arguments:
            added = " + ".join(each.within(SUM) for each in arguments)
            return Part(f"({added}) / {len(arguments) if name == 'avg' else 1}", PRODUCT)
        raise ValueError(f"we have no function {quoted(name)} of {len(arguments)} argument(s)")

    def _takes(self, token: str) -> bool:
        if is_next := self._tokens[-1] == token:
            self._tokens[-1:] = [] if token else [""]
        return is_next


def _joined(left: Part, operator: str, right: Part) -> Part:
    level = BINARY[operator]
    if level <= AND:
        word = "or" if level == OR else "and"
        tests = [each.condition(is_rounded=operator in ("&", "|")) for each in (left, right)]
        return Part(f" {word} ".join(each.within(level) for each in tests), level)
    if operator in ("==", "!="):
        gap = f"abs({left.within(SUM)} - {right.within(PRODUCT)})"
        return Part(f"{gap} {'<=' if operator == '==' else '>'} 0", level)
    if level == POWER:
        return Part(f"{left.within(ATOM)}^{right.within(ATOM)}", level)
    # Our language would read a < b < c as a chain.
    first = left.within(level + (level == COMPARISON))
    return Part(f"{first} {operator} {right.within(level + 1)}", level)


def _chosen(condition: Part, then: Part, otherwise: Part) -> Part:
    """A choice between 1 and 0 becomes a comparison, which gives a composition a sharp edge."""
    if (then.text, otherwise.text) == ("1", "0"):
        return condition
    if (then.text, otherwise.text) == ("0", "1"):
        return Part(f"not ({condition.text})", AND)
    return Part(f"where({condition.text}, {then.text}, {otherwise.text})")
