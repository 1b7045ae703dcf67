"""Fixtures that keep what a test has measured. `make docs` puts the rows into the manual."""

import json
from pathlib import Path

import numpy as np
import pytest


def append(request, name, line):
    from mpi4py import MPI

    if MPI.COMM_WORLD.size == 1:
        path = Path(request.config.rootpath, "results", name)
        path.parent.mkdir(exist_ok=True)
        with path.open("a", encoding="utf-8") as file:
            print(line, file=file)


def listed(values, digits):
    return ", ".join(f"{value:.{digits}g}".replace("e-0", "e-") for value in np.ravel(values))


@pytest.fixture
def figure(request):
    """Note any measured figure in results/figures.txt."""
    return lambda text: append(request, "figures.txt", f"{request.node.name}: {text}")


@pytest.fixture
def tabulate(request):
    """Give a row of one of the manual's tables. A cell that another test fills is None."""

    def row(table, *cells):
        texts = [cell if cell is None else str(cell) for cell in cells]
        append(request, "rows.jsonl", json.dumps([table, *texts]))

    return row


@pytest.fixture
def against(tabulate):
    """Give a row that holds some results against their reference."""

    def row(table, case, quantities, reference, found, digits=5):
        gap = f"{abs(np.divide(found, reference) - 1).max():.0e}".replace("e-0", "e-")
        tabulate(table, case, quantities, listed(reference, digits), listed(found, digits), gap)

    return row


@pytest.fixture
def among(tabulate):
    """Likewise for results that are to lie in the range of several codes."""

    def row(table, case, quantities, ranges, found):
        spans = ", ".join(f"{low:g} to {high:g}" for low, high in ranges)
        is_inside = all(low <= x <= high for x, (low, high) in zip(found, ranges, strict=True))
        verdict = "in range" if is_inside else "out of range"
        tabulate(table, case, quantities, spans, listed(found, 5), verdict)

    return row
