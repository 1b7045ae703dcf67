"""Run the benchmarks in turn, print a table, and write the ratios to out/ratios.json.

Usage: measure.py [NAME ...]      Without names: all that the manual quotes.
"""

import json
import sys

import costs
import gadopt_race
import methods
import race
import ranks
from processes import OUT, Ratios, row
from shortcuts import shortcuts
from targets import TARGETS, is_missed

MAIN = (race.race, race.race_3d, race.drawn, race.releases, gadopt_race.steady, gadopt_race.step)
MAIN += (methods.adaptive, methods.interface, methods.tracers, methods.sensitivities)
MAIN += (costs.scaling, costs.scaling_3d, costs.shell, costs.start, costs.cold, costs.kernel)
MAIN += (costs.spheres, ranks.parallel, ranks.ranks, shortcuts)
ALL = {each.__name__: each for each in (*MAIN, race.references, methods.interface_iterative)}


def main(names: list[str]) -> None:
    if unknown := set(names) - ALL.keys():
        sys.exit(f"unknown benchmark {min(unknown)}; choose from {', '.join(ALL)}")
    OUT.mkdir(exist_ok=True)
    path = OUT / "ratios.json"
    earlier = json.loads(path.read_text()) if names and path.exists() else {}
    ratios: Ratios = {}
    for benchmark in [ALL[name] for name in names] or MAIN:
        print(benchmark.__name__, flush=True)
        ratios |= benchmark()
        path.write_text(json.dumps(earlier | ratios, indent=2) + "\n")
    print("\nkey | what it is | measured | target")
    for key, value in ratios.items():
        meaning, target = TARGETS[key]
        verdict = f"{target}, missed" if is_missed(value, target) else target
        row("ratios", f"`{key}`", meaning, f"{float(f'{value:.3g}'):,g}", verdict)


if __name__ == "__main__":
    main(sys.argv[1:])
