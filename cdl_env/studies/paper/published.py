"""The paper's published values, and the rule by which a measured value agrees with one."""

import csv
import statistics
import tomllib
from collections.abc import Iterable, Mapping
from functools import cache
from importlib import resources
from typing import Any

from .cases import Case

RELATIVE_TOLERANCE = 0.25
#: The tables print four decimals, so their smallest entries have a single digit.
ABSOLUTE_TOLERANCE = 0.0005

_DATA = resources.files(__package__)
_NUMBERS = {"table": int, "firms": int, "learners": int, "noise": float, "periods": int, "published": float}


def published_cells() -> list[dict[str, Any]]:
    """The 240 cells of Tables 1 to 5."""
    rows = csv.DictReader((_DATA / "tables.csv").read_text("utf-8").splitlines())
    return [{name: _NUMBERS.get(name, str)(text) for name, text in row.items()} for row in rows]


@cache
def published_values() -> Mapping[tuple[Case, str, str, int], float]:
    """The cells' values by case, role, metric and horizon."""
    return {
        (Case.of_cell(cell), cell["role"], cell["metric"], cell["periods"]): cell["published"]
        for cell in published_cells()
    }


def published_text() -> dict[str, Any]:
    """The ``source``, and the values that the paper gives outside its tables."""
    return tomllib.loads((_DATA / "published.toml").read_text("utf-8"))


def tolerance(published: float) -> float:
    """How far a measured value may lie from a published one: 25% of it, or 0.0005 if that is more."""
    return max(RELATIVE_TOLERANCE * abs(published), ABSOLUTE_TOLERANCE)


def agrees(measured: float, published: float) -> bool:
    """Whether a value is within tolerance of the published one."""
    return abs(measured - published) <= tolerance(published)


def interval_agrees(entry: Mapping[str, Any], published: float, allowed: float | None = None) -> bool | None:
    """Return True if all of an entry's interval is within tolerance, False if none of it is, and otherwise None."""
    (low, high), allowed = entry["ci95"], tolerance(published) if allowed is None else allowed
    if low is None:
        return None
    if published - allowed <= low and high <= published + allowed:
        return True
    return False if high < published - allowed or low > published + allowed else None


def agreement(cells: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """The number of ``cells``, how many means are ``within`` tolerance, and their ``median_deviation`` as a share.

    Judged by their intervals, the cells ``agree``, ``differ`` or are ``unclear``.
    """
    cells = list(cells)
    deviations = [abs(cell["measured"] / cell["published"] - 1) for cell in cells]
    found = [interval_agrees(cell, cell["published"]) for cell in cells]
    return {
        "cells": len(cells),
        "within": sum(agrees(cell["measured"], cell["published"]) for cell in cells),
        "median_deviation": statistics.median(deviations) if cells else None,
        **{name: found.count(verdict) for name, verdict in (("agree", True), ("differ", False), ("unclear", None))},
    }
