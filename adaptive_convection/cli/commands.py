"""The command `adaptive-convection`. Firedrake is imported only once there is something to solve."""

import io
import shlex
import sys
import warnings
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any

import typer

from ..cases.case import Case
from ..cases.loading import builtin_cases, imported_text, load_case, parse_overrides
from ..cases.text import read_tables
from ..cases.unused_settings import warn_of_idle_keys
from ..data.table import account_of
from ..output.files import CASE
from ..output.scales import scales_of
from ..runtime.errors import InputError, PrintError, RunError, quoted, suggestion
from ..runtime.processes import launched_rank, launched_size
from ..runtime.registry import is_users
from ..study import sweeps
from . import terminal
from .compiling import Helpers
from .startup import load_solver

app = typer.Typer(
    help="Mantle convection that estimates its own error and adapts its mesh to it.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

CaseName = Annotated[
    str,
    typer.Argument(metavar="CASE", help="A built-in name, a TOML file, or a .prm file of ASPECT."),
]
Output = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="DIR", help="Default: a new folder in results/."),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, as in adapt.indicator=kelly."),
]
# Open MPI would take a flag --rank-by for its own.
RankBy = Annotated[
    str | None,
    typer.Option(
        "--ranking", metavar="ERROR", help="The error that ranks them: gradient, norm, l2 or goal."
    ),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results in DIR.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        terminal.say(version("adaptive-convection"))
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def cases(name: Annotated[str | None, typer.Argument(metavar="[NAME]")] = None) -> None:
    """List the built-in cases, or print one as TOML."""
    builtin = builtin_cases()
    if name is None:
        for known, path in builtin.items():
            terminal.say(f"{known:<24}{read_tables(path)['description']}")
    elif name.lower() in builtin:
        terminal.say(builtin[name.lower()].read_text(encoding="utf-8").rstrip())
    else:
        raise InputError(f"there is no built-in case {quoted(name)}; {suggestion(name, builtin)}")


@app.command()
def check(case: CaseName, settings: Settings = None) -> None:
    """Validate a case without solving it."""
    loaded = _load(case, settings)
    warn_of_idle_keys(loaded)
    time, domain = loaded.model.time, loaded.model.system.domain
    end = scales_of(loaded.model).time.text(time.end or 0.0, 6)
    terminal.say(
        f"{case} is valid: {domain.dimension}D, {len(domain.roots)} cells at first, "
        f"sides {', '.join(domain.sides)}; {'steady' if time.steady else f'to t = {end}'}, "
        f"indicator {loaded.plan.adapt.indicator}"
    )
    terminal.explain(loaded)
    for name, samples in loaded.reader.data_in_use() if loaded.reader else ():
        terminal.say(f"data.{name}: {account_of(samples)}")


@app.command()
def run(
    case: CaseName, output: Output = None, settings: Settings = None, overwrite: Overwrite = False
) -> None:
    """Run a case."""
    loaded = _load(case, settings)
    helpers = Helpers(case, settings or [])
    load_solver(is_lean=True)
    from ..cases import running

    with terminal.progress() as (watch, report):
        helpers.watch(report)
        summary = running.run(loaded, output, overwrite=overwrite, watch=watch)
    _conclude(loaded, summary)


@app.command()
def resume(
    folder: Annotated[Path, typer.Argument(metavar="DIR")], settings: Settings = None
) -> None:
    """Continue a run from its latest checkpoint, on any number of ranks, or continue a sweep."""
    if (folder / sweeps.PLAN).is_file():
        if settings:
            raise InputError("--set cannot change a sweep; begin a new one")
        _conclude_sweep(sweeps.resume(folder, terminal.say))
        return
    overrides = parse_overrides(settings or [])
    load_solver()
    from mpi4py import MPI

    from ..cases import running
    from ..output.claims import held

    with held(MPI.COMM_WORLD, folder), terminal.progress() as (watch, report):
        Helpers(str(folder / CASE), settings or []).watch(report)
        case, resumption = running.reopened(folder, overrides)
        summary = running.carry_out(case, folder, resumption, watch)
    _conclude(case, summary)


@app.command()
def compare(
    case: CaseName,
    output: Output = None,
    indicators: Annotated[
        str, typer.Option(metavar="A,B,...", help="The indicators to compare.")
    ] = "residual,kelly,uniform",
    strategies: Annotated[
        str | None, typer.Option(metavar="A,B,...", help="Marking strategies to try with each.")
    ] = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
    rank_by: RankBy = None,
) -> None:
    """Run a case, or a problem given as module:name, under several indicators, and write a report."""
    overrides = parse_overrides(settings or [])
    if strategies is not None:
        overrides["compare.strategies"] = strategies.split(",")
    loaded = case if is_users(case) else load_case(case, overrides)
    load_solver()
    from ..study.comparison import compare as compare_indicators

    options: dict[str, Any] = {"rank_by": rank_by, "overwrite": overwrite, "say": terminal.say}
    compare_indicators(loaded, indicators.split(","), output, overrides, **options)


@app.command()
def survey(
    output: Output = None,
    indicators: Annotated[
        str, typer.Option(metavar="A,B,...", help="The indicators to compare.")
    ] = "residual,robust,kelly,uniform",
    cases: Annotated[
        str | None, typer.Option(metavar="A,B,...", help="Default: the ten standard problems.")
    ] = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
    rank_by: RankBy = None,
) -> None:
    """Compare indicators on the standard problems, and write one report."""
    overrides = parse_overrides(settings or [])
    load_solver()
    from ..study import standard_problems as surveys

    names = cases.split(",") if cases else surveys.STANDARD
    options: dict[str, Any] = {"rank_by": rank_by, "overwrite": overwrite, "say": terminal.say}
    surveys.survey(names, indicators.split(","), output, overrides, **options)


@app.command()
def experiment(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]")] = None,
    output: Output = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
) -> None:
    """List the experiments of the papers, or repeat one and draw its figure."""
    overrides = parse_overrides(settings or [])
    load_solver()
    from ..study import experiments

    if name is not None:
        experiments.experiment(name.lower(), output, overrides, overwrite, terminal.say)
        return
    for known, function in experiments.EXPERIMENTS.items():
        terminal.say(f"{known:<18}{function.__doc__}")


@app.command()
def sweep(
    case: CaseName,
    vary: Annotated[
        list[str],
        typer.Option(metavar="KEY=A,B,...", help="A key and its values. Several keys span a grid."),
    ],
    output: Output = None,
    settings: Settings = None,
    jobs: Annotated[
        int | None, typer.Option(min=1, help="Runs at once. Default: the free cores.")
    ] = None,
    plot: Annotated[
        str | None, typer.Option(metavar="A,B,...", help="The columns to plot.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Run a case over lists of values, and make one table and plot."""
    plan = sweeps.Sweep.of(case, vary, settings or [], plot)
    _conclude_sweep(sweeps.begin(plan, output, overwrite, jobs, terminal.say))


@app.command()
def plot(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run.")],
    what: Annotated[
        str, typer.Argument(metavar="[FIELD]", help="A field or a formula.")
    ] = "temperature",
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Default: a PNG or GIF file in DIR."),
    ] = None,
    time: Annotated[str | None, typer.Option(metavar="T", help="Default: the last frame.")] = None,
    zoom: Annotated[
        list[str] | None, typer.Option(metavar="x=A:B,depth=C:D", help="The part to show.")
    ] = None,
    contours: Annotated[
        list[str] | None,
        typer.Option(metavar="FIELD[=A,B]", help="Lines of a field, at these levels."),
    ] = None,
    arrows: Annotated[bool, typer.Option("--arrows", help="Show the velocity.")] = False,
    mesh: Annotated[bool, typer.Option("--mesh", help="Show the cells.")] = False,
    limits: Annotated[str | None, typer.Option(metavar="A:B", help="The colours' range.")] = None,
    log: Annotated[bool | None, typer.Option("--log/--linear", help="The colours' scale.")] = None,
    colours: Annotated[
        str | None, typer.Option(metavar="NAME", help="A map of Matplotlib.")
    ] = None,
    film: Annotated[bool, typer.Option("--film", help="Show all frames, as GIF or MP4.")] = False,
) -> None:
    """Draw a field of a run, or make a film. Numbers are in the picture's units, such as km and Myr."""
    from .plotting import draw

    if launched_rank() == 0:
        style = {"arrows": arrows, "mesh": mesh, "log": log, "colours": colours}
        path = draw(folder, what, output, film, time, zoom or [], contours or [], limits, **style)
        terminal.say(f"Wrote {path}")


@app.command("import")
def import_(
    file: Annotated[Path, typer.Argument(metavar="FILE.prm")],
    settings: Settings = None,
    gaps: Annotated[
        bool,
        typer.Option(
            "--gaps",
            help="Mark what we cannot express, such as a plugin, and print the rest. "
            "The case does not run until you fill the gaps.",
        ),
    ] = False,
) -> None:
    """Print the case file that is equivalent to a parameter file of ASPECT."""
    terminal.say(imported_text(file, parse_overrides(settings or []), gaps).rstrip())


@app.command()
def analyse(case: CaseName, settings: Settings = None) -> None:
    """Print stability constants and the critical Rayleigh number, on the starting mesh."""
    loaded = _load(case, settings)
    warn_of_idle_keys(loaded)
    load_solver(is_lean=True)
    from ..study import stability

    for name, value in stability.analyse(loaded.plan).items():
        terminal.say(f"{name:<20}{value:.8g}")


def _load(case: str, settings: list[str] | None) -> Case:
    return load_case(case, parse_overrides(settings or []))


def _conclude(case: Case, summary: dict[str, Any]) -> None:
    with suppress(PrintError):  # the run is over, and its summary has it all
        terminal.summarise(case, summary)
    if summary["status"] == "interrupted":
        # All ranks are here, so they can end in the usual way.
        command = f"adaptive-convection resume {shlex.quote(summary['folder'])}"
        terminal.say(f"error: stopped by {summary['stopped_by']}; continue with: {command}", True)
        raise typer.Exit(1)


def _conclude_sweep(failure: str) -> None:
    if failure:
        terminal.say(f"error: {failure}", True)
        raise typer.Exit(1)


def main() -> None:
    arguments, sys.argv[1:] = sys.argv[1:], []  # PETSc would take them for its own
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # a printed case is TOML, whatever the locale
    for harmless in ("finat", "loopy"):  # they remark on their own work for blocks
        warnings.filterwarnings("ignore", module=harmless)
    warn_once = cache(lambda text: terminal.say(f"warning: {text}", error=True))
    warnings.showwarning = lambda message, *_, **__: warn_once(str(message))
    try:
        app(arguments, prog_name="adaptive-convection")
    except InputError as error:
        terminal.fail(error, 2, expected=True)
    except PrintError as error:
        if error.is_closed_pipe and launched_size() == 1:
            sys.exit(1)  # in silence, as other programs end in front of `head`
        terminal.fail(error, 1, expected=True)
    except Exception as error:
        terminal.fail(error, 1, expected=isinstance(error, RunError))
    finally:
        terminal.flush()
