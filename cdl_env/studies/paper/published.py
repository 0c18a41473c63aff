"""The paper's published values, and the rule by which a measured value agrees with one."""

import csv
import statistics
import tomllib
from collections.abc import Iterable, Mapping
from functools import cache
from importlib import resources
from typing import Any

from ...report.page import Entry
from .cases import HORIZONS, ONE_MYOPIC, Case

RELATIVE_TOLERANCE = 0.25
#: The tables print four decimals, so their smallest entries have a single digit.
ABSOLUTE_TOLERANCE = 0.0005

_DATA = resources.files(__package__)
_NUMBERS = {
    "table": int,
    "firms": int,
    "learners": int,
    "noise": float,
    "periods": int,
    "published": float,
}


def published_cells() -> list[dict[str, Any]]:
    """The 240 cells of Tables 1 to 5."""
    rows = csv.DictReader((_DATA / "tables.csv").read_text("utf-8").splitlines())
    return [{name: _NUMBERS.get(name, str)(text) for name, text in row.items()} for row in rows]


@cache
def published_values() -> Mapping[tuple[Case, int, str, int], float]:
    """The values of the tables and of Figure 1, by case, seat, metric and horizon."""
    values = {}
    for cell in published_cells():
        case = Case.of_cell(cell)
        seat = case.seats[cell["role"]]
        values[case, seat, cell["metric"], cell["periods"]] = cell["published"]
    for metric, quoted in published_text()["figure_1"].items():
        for seat, value in enumerate(quoted):
            values[ONE_MYOPIC, seat, metric, HORIZONS[-1]] = value
    return values


def published_text() -> dict[str, Any]:
    """The ``source``, and the values that the paper gives outside its tables."""
    return tomllib.loads((_DATA / "published.toml").read_text("utf-8"))


def tolerance(published: float) -> float:
    """How far a measured value may lie from a published one: 25% of it, or at least 0.0005."""
    return max(RELATIVE_TOLERANCE * abs(published), ABSOLUTE_TOLERANCE)


def verdict(entry: Entry, least: float, most: float) -> str:
    """``yes`` if all of an entry's interval is within limits, ``no`` if none, else ``unclear``."""
    low, high = entry["ci95"]
    if low is None:
        return "unclear"
    if least <= low and high <= most:
        return "yes"
    return "no" if high < least or low > most else "unclear"


def agrees(entry: Entry, key: str = "published") -> str:
    """The verdict on whether an entry is within tolerance of the paper's value, under ``key``."""
    slack = tolerance(entry[key])
    return verdict(entry, entry[key] - slack, entry[key] + slack)


def agreement(cells: Iterable[Entry]) -> dict[str, Any]:
    """How well some cells agree with the paper.

    ``within`` counts the means that are within tolerance, and ``median_deviation`` is a share.
    Judged by their intervals, the cells ``agree``, ``differ`` or are ``unclear``.
    """
    cells = list(cells)
    deviations = [abs(cell["measured"] / cell["published"] - 1) for cell in cells]
    within = [
        abs(cell["measured"] - cell["published"]) <= tolerance(cell["published"]) for cell in cells
    ]
    verdicts = [agrees(cell) for cell in cells]
    return {
        "cells": len(cells),
        "within": sum(within),
        "median_deviation": statistics.median(deviations) if cells else None,
        "agree": verdicts.count("yes"),
        "differ": verdicts.count("no"),
        "unclear": verdicts.count("unclear"),
    }
