"""The errors that end a run. Each is raised on all ranks together."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The model, a file that it names or the command line is wrong. Exit status 2.

    Its one argument is the message, which names the key and the cause.

    Example:
        >>> import adaptive_convection as ac
        >>> try:
        ...     ac.Time(ende=1)
        ... except ac.InputError as error:
        ...     print(error)
        Time.ende: unknown key; did you mean 'end'?
    """

    names_its_key = True


class RunError(RuntimeError):
    """A run that had started cannot go on. Exit status 1.

    Its one argument is the message, which says what failed and what to try.

    Example:
        >>> import adaptive_convection as ac
        >>> try:
        ...     ac.Simulation.from_case("plume", {"solver.stokes_options.ksp_max_it": 0})
        ... except ac.RunError as error:
        ...     print(str(error)[:24])
        the Stokes solver failed
    """


class SolverError(RunError):
    """A solver did not converge, or met a value that is not finite."""


class WriteError(RunError):
    """A file could not be written, which no setting of the model would mend."""


class PrintError(RunError):
    """The standard output takes no more. Only the rank that prints raises this."""

    @property
    def is_closed_pipe(self) -> bool:
        return isinstance(self.__cause__, BrokenPipeError)


def suggestion(word: str, valid: Iterable[str]) -> str:
    """Name the valid word nearest to a wrong one, or all of them if none is near."""
    by_lower_case = {name.lower(): name for name in valid}
    nearest = get_close_matches(word.lower(), by_lower_case, n=1)
    if nearest:
        return f"did you mean '{by_lower_case[nearest[0]]}'?"
    return "choose from " + ", ".join(by_lower_case.values())


def listed(words: Iterable[str], joint: str = "and") -> str:
    """Return "a, b and c"."""
    *others, last = list(words) or [""]
    return f"{', '.join(others)} {joint} {last}" if others else last


def quoted(text: object, limit: int = 60) -> str:
    """Return a user's text in quotes, on one line and of bounded length."""
    text = str(text)
    return repr(text if len(text) <= limit else text[: limit - 3] + "...")
