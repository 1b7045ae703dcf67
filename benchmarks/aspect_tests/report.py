"""A line for each test, and the counts."""

import tomllib
from collections import Counter
from pathlib import Path
from typing import get_args

from .comparison import Result
from .rule import Check, Kind

KINDS = get_args(Kind)
LOOSE = 0.2  # a check that allows more than this for the error of the meshes says little
UNKNOWN = "NO KNOWN CAUSE"


class Report:
    def __init__(self, causes: Path, has_details: bool) -> None:
        self._causes = tomllib.loads(causes.read_text())
        self._has_details = has_details
        self._outcomes = Counter[str]()
        self._verdicts = Counter[tuple[str, str]]()
        self._explained = Counter[str]()
        self._plugins = 0
        self._outdated: list[str] = []
        self.unexplained: list[str] = []
        print(f"{'test':56}", *(f"{kind:9}" for kind in KINDS), "V_rms: ASPECT      ours  cause")

    def add(self, path: Path, result: Result) -> None:
        name = path.stem
        verdicts = {k: _verdict([c for c in result.checks if c.kind == k]) for k in KINDS}
        if result.failure:
            verdicts["solver"] = "fails"
        self._verdicts.update(verdicts.items())
        differing = [kind for kind in KINDS if verdicts[kind] in ("differs", "fails")]
        listed = {key: cause for key, cause in self._causes.items() if name in cause["tests"]}
        causes = [key for key, cause in listed.items() if {*cause["kinds"]} & {*differing}]
        self._explained.update(causes)
        if not {*differing} <= {kind for key in causes for kind in listed[key]["kinds"]}:
            self.unexplained.append(name)
            causes.append(UNKNOWN)
        self._outdated += [
            f"{name} ({key})"
            for key, cause in listed.items()
            if key not in causes and any(verdicts[kind] != "-" for kind in cause["kinds"])
        ]
        if not result.checks:
            self._outcomes["have no output that can be compared"] += 1
        else:
            self._outcomes["differ" if differing else "agree"] += 1
            self._plugins += path.with_suffix(".cc").exists()
        speeds = ("" if v is None else f"{v:.4g}" for v in (result.their_vrms, result.our_vrms))
        print(
            f"{name:56}",
            *(f"{verdicts[kind]:9}" for kind in KINDS),
            "{:>13} {:>9} ".format(*speeds),
            ", ".join(causes),
            flush=True,
        )
        self._print_checks(result, name in self.unexplained)

    def print_counts(self, total: int) -> None:
        print(f"\nOf {total} tests, {self._outcomes.total()} are translated. Of those,")
        for outcome, count in self._outcomes.most_common():
            print(f"{count:6} {outcome}")
        print(f"{self._plugins} of those compared load a plugin of their own.\n")
        columns = ("same", "close", "loose", "differs", "fails")
        print(f"{'':9}", *(f"{column:>8}" for column in columns))
        for kind in KINDS:
            print(f"{kind:9}", *(f"{self._verdicts[kind, column]:8}" for column in columns))
        for key, count in self._explained.most_common():
            cause = self._causes[key]
            print(f"\n{count:6} {key} (right: {cause['right']})\n{cause['text'].strip()}")
        if self._outdated:
            print("\nListed with a cause, but without a difference:", ", ".join(self._outdated))
        print(f"\n{len(self.unexplained)} differ without a known cause.", *self.unexplained)

    def _print_checks(self, result: Result, is_unexplained: bool) -> None:
        for check in result.checks:
            if self._has_details or (is_unexplained and not check.agrees):
                print(f"    {check.name}: {check.difference:.1e}, allowed {check.allowed:.1e}")
        if result.failure and (self._has_details or is_unexplained):
            print(f"    our solver: {result.failure}")


def _verdict(checks: list[Check]) -> str:
    """Unless one of them differs, the sharpest check tells how much is known.

    For our solver it is that of the velocity, since most pressures are nearly hydrostatic.
    """
    if not checks:
        return "-"
    if not all(check.agrees for check in checks):
        return "differs"
    slacks = [check.slack for check in checks if check.name != "our pressure"]
    if None in slacks:
        return "same"
    return "close" if any(slack is not None and slack <= LOOSE for slack in slacks) else "loose"
