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
    values = {
        (
            (case := Case.of_cell(cell)),
            case.seats[cell["role"]],
            cell["metric"],
            cell["periods"],
        ): cell["published"]
        for cell in published_cells()
    }
    for metric, quoted in published_text()["figure_1"].items():
        values |= {
            (ONE_MYOPIC, seat, metric, HORIZONS[-1]): value for seat, value in enumerate(quoted)
        }
    return values


def published_text() -> dict[str, Any]:
    """The ``source``, and the values that the paper gives outside its tables."""
    return tomllib.loads((_DATA / "published.toml").read_text("utf-8"))


def tolerance(published: float) -> float:
    """How far a measured value may lie from a published one: 25% of it, or 0.0005 if that is more."""
    return max(RELATIVE_TOLERANCE * abs(published), ABSOLUTE_TOLERANCE)


def verdict(entry: Entry, least: float, most: float) -> str:
    """Say whether an entry is within limits: ``yes`` if all of its interval is, ``no`` if none, or ``unclear``."""
    low, high = entry["ci95"]
    if low is not None and least <= low and high <= most:
        return "yes"
    return "no" if low is not None and (high < least or low > most) else "unclear"


def agrees(entry: Entry, key: str = "published") -> str:
    """The verdict on whether an entry is within tolerance of the paper's value, which it holds under ``key``."""
    return verdict(entry, entry[key] - tolerance(entry[key]), entry[key] + tolerance(entry[key]))


def agreement(cells: Iterable[Entry]) -> dict[str, Any]:
    """The number of ``cells``, how many means are ``within`` tolerance, and their ``median_deviation`` as a share.

    Judged by their intervals, the cells ``agree``, ``differ`` or are ``unclear``.
    """
    cells = list(cells)
    deviations = [abs(cell["measured"] / cell["published"] - 1) for cell in cells]
    found = list(map(agrees, cells))
    return {
        "cells": len(cells),
        "within": sum(
            abs(cell["measured"] - cell["published"]) <= tolerance(cell["published"])
            for cell in cells
        ),
        "median_deviation": statistics.median(deviations) if cells else None,
        **{
            name: found.count(word)
            for name, word in (("agree", "yes"), ("differ", "no"), ("unclear", "unclear"))
        },
    }
