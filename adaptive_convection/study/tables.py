"""The numbers of a comparison as rows, as CSV and as text."""

import csv
import io
from collections.abc import Sequence
from typing import Any

from .samples import Sample

# The columns of the short table: heading and format.
SHORT = {
    "indicator": ("indicator", "s"),
    "strategy": ("strategy", "s"),
    "cells": ("cells", "d"),
    "mean_dofs": ("unknowns", ".0f"),
    "error": ("error", ".3e"),
    "l2_error": ("L2 error", ".3e"),
    "estimate": ("estimate", ".3e"),
    "effectivity": ("effectivity", ".3g"),
    "rank_correlation": ("ranking", ".2f"),
    "wall_seconds": ("seconds", ".1f"),
}


def rows(samples: Sequence[Sample]) -> list[dict[str, Any]]:
    return [
        {"indicator": sample.indicator, "strategy": sample.strategy, **sample.row}
        | {f"term_{name}": value for name, value in sample.terms.items()}
        for sample in samples
    ]


def by_label(samples: Sequence[Sample]) -> dict[str, list[Sample]]:
    series: dict[str, list[Sample]] = {}
    for sample in samples:
        series.setdefault(sample.label, []).append(sample)
    return series


def rows_by_label(samples: Sequence[Sample]) -> dict[str, list[dict[str, Any]]]:
    return {label: [run.row for run in runs] for label, runs in by_label(samples).items()}


def as_csv(table: Sequence[dict[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(
        text, list({name: None for row in table for name in row}), lineterminator="\n"
    )
    writer.writeheader()
    writer.writerows(table)
    return text.getvalue()


def short_table(samples: Sequence[Sample]) -> list[list[str]]:
    """Return the headings, then the last cycle of each steady run or every transient run."""
    finals = [series[-1] for series in by_label(samples).values()]
    shown = rows(samples if samples[0].history else finals)
    body = [[format(row[name], style) for name, (_, style) in SHORT.items()] for row in shown]
    return [[heading for heading, _ in SHORT.values()], *body]


def as_text(samples: Sequence[Sample]) -> str:
    return aligned(short_table(samples), 2)


def aligned(table: list[list[str]], labels: int) -> str:
    """The first `labels` columns are text, and the others numbers."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    sides = "<" * labels + ">" * len(widths)
    return "\n".join(
        "  ".join(f"{cell:{sides[i]}{widths[i]}}" for i, cell in enumerate(row)) for row in table
    )
