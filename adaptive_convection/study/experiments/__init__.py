"""The experiments of the papers. Each function runs its cases, and returns how to draw its figure."""

from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI

from ...output import files
from ...output.claims import claimed
from ...output.pictures import save
from ...runtime.errors import InputError, quoted, suggestion
from ...runtime.keys import Overrides
from ...runtime.parallel import on_first_rank
from ..tables import aligned, as_csv
from . import coupling, cox, others
from .bench import Bench

FIGURE, TABLE, SERIES = "figure.png", "table.csv", "series.csv"
EXPERIMENTS = {
    "cox-kelly": cox.against_kelly,
    "cox-plates": cox.plates,
    "cox-van-keken": cox.van_keken,
    "cox-box": cox.box,
    "cox-coupling": coupling.stability,
    "sime-courant": others.courant,
    "sime-taylor-hood": others.taylor_hood,
    "sime-penalty": others.penalty,
    "robey-regimes": others.regimes,
}


def experiment(
    name: str,
    output: Path | None,
    overrides: Overrides,
    overwrite: bool,
    say: Callable[[str], None],
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> None:
    """`overrides` hold in every run."""
    if name not in EXPERIMENTS:
        raise InputError(f"there is no experiment {quoted(name)}; {suggestion(name, EXPERIMENTS)}")
    bench = Bench(overrides, say, comm)
    with claimed(comm, output, name, (FIGURE, TABLE, SERIES), overwrite) as folder:
        draw = EXPERIMENTS[name](bench)

        def write() -> None:
            files.write_atomically(folder / TABLE, as_csv(bench.table))
            if bench.series:
                files.write_atomically(folder / SERIES, as_csv(bench.series))
            save(draw(), folder / FIGURE)

        on_first_rank(comm, write)
    columns = list({column: 0 for row in bench.table for column in row})
    body = [[_text(row.get(column, "")) for column in columns] for row in bench.table]
    say(f"\n{aligned([columns, *body], 1)}\n\nThe figure is {folder / FIGURE}")


def _text(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
