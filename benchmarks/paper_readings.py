"""Other readings of the paper, tried against the values that `cdl paper` does not reproduce.

    python benchmarks/paper_readings.py [tables] [table5] [figure1] [--markets N] [--seed S]

Each reading changes one of the conventions in docs/reference/paper.md, and all meet the same
markets and shocks. It prints three tables.

tables: Tables 1 to 4. The last four columns are the median of measured / published over a group of
cells, so 1.00 is a match. "Noisy" is Table 1's linear and logit rows at the two higher noise
levels, and "five-firm" is Table 2's last row. No reading that keeps the rest of the tables removes
a discrepancy, except that counting stages from 1 raises the clairvoyant firm's loss to about the
published level.

table5: values at T = 2,000 / 10,000. If the clairvoyant firms answer the learners' base prices, the
learners' rows reproduce, because those answers stay out of the learners' estimates. Ten times the
printed clairvoyant difference is then within 4% of the measured one, too. It is not our reading,
because those firms' prices would settle early in each stage, and the paper has them change in every
period. No reading gives the clairvoyant firms' loss. Taking the last demand shock for a lasting one
gives a loss that persists, like the paper's, at a third to a half of its size.

figure1: values for firms 1 / 2 / 3 at T = 10,000. Unless a row says otherwise, firms 1 and 2 follow
CDL and it describes firm 3. A firm 3 that is stuck at its first price comes nearest to the
published differences, but then only firm 3 has a large loss.
"""

import argparse
import statistics
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from paper_variants import FIGURE_1, TABLE_5, TABLES, Reading

from cdl_env.studies.paper.cases import HORIZONS, METRICS, ONE_MYOPIC, Case
from cdl_env.studies.paper.published import agreement, published_cells, published_text

Cells = list[dict[str, Any]]


def measure(reading: Reading, cells: Cells, markets: int, seed: int) -> Cells:
    """The cells, with their values under a reading."""
    played = {
        case: reading.play(case, markets, seed) for case in dict.fromkeys(map(Case.of_cell, cells))
    }

    def value(cell: dict[str, Any]) -> float:
        case = Case.of_cell(cell)
        means = reading.average(played[case], cell["metric"])[HORIZONS.index(cell["periods"])]
        of_role = means[: case.learners] if cell["role"] == "learner" else means[case.learners :]
        return float(of_role.mean() if reading.all_seats else of_role[0])

    return [cell | {"measured": value(cell), "ci95": [None, None]} for cell in cells]


def where(cells: Cells, **allowed: Sequence[Any]) -> Cells:
    return [cell for cell in cells if all(cell[name] in values for name, values in allowed.items())]


def show(row: Iterable[str]) -> None:
    print("| " + " | ".join(row) + " |", flush=True)


def heading(*columns: str) -> None:
    print()
    show(columns)
    show(["---", *["---:"] * (len(columns) - 1)])


def tables(markets: int, seed: int) -> None:
    """Agreement over Tables 1 to 4, and measured / published in each group that disagrees."""
    loss = ["revenue_loss"]
    difference = ["revenue_difference"]
    groups: dict[str, dict[str, Any]] = {
        "Semi-log loss": {"demand": ["semilog"], "metric": loss},
        "Noisy difference": {
            "demand": ["linear", "logit"],
            "noise": [0.32, 0.48, 0.1, 0.15],
            "metric": difference,
        },
        "Five-firm difference": {"table": [2], "firms": [5], "metric": difference},
        "Clairvoyant loss": {"table": [4], "metric": loss},
    }
    heading("Reading", "Within, of 220", "Median deviation", *groups)
    for reading in TABLES:
        cells = measure(reading, where(published_cells(), table=[1, 2, 3, 4]), markets, seed)
        score = agreement(cells)
        row = [reading.name, str(score["within"]), f"{score['median_deviation']:.1%}"]
        for group in groups.values():
            ratios = [cell["measured"] / cell["published"] for cell in where(cells, **group)]
            row.append(f"{statistics.median(ratios):.2f}")
        show(row)


def table5(markets: int, seed: int) -> None:
    """Each row of Table 5 at its first and last horizon."""
    published = where(published_cells(), table=[5])
    rows = [(role, metric) for role in ("clairvoyant", "learner") for metric in METRICS]

    def ends(cells: Cells, column: str) -> list[str]:
        lines = (where(cells, role=[role], metric=[metric]) for role, metric in rows)
        return [f"{line[0][column]:.4f} / {line[-1][column]:.4f}" for line in lines]

    heading(
        "Reading",
        *(f"{role.capitalize()} {metric.removeprefix('revenue_')}" for role, metric in rows),
        "Within, of 20",
    )
    show(["Published", *ends(published, "published"), ""])
    for reading in TABLE_5:
        cells = measure(reading, published, markets, seed)
        show([reading.name, *ends(cells, "measured"), str(agreement(cells)["within"])])


def figure1(markets: int, seed: int) -> None:
    """The three firms' values at the last horizon, and the third's share of its Nash revenue."""

    def percents(values: Iterable[float]) -> str:
        return " / ".join(f"{100 * value:.1f}" for value in values)

    heading("Reading", "Loss, %", "Difference, %", "Firm 3's revenue, % of Nash")
    show(["Published", *(percents(published_text()["figure_1"][metric]) for metric in METRICS), ""])
    for reading in FIGURE_1:
        played = reading.play(ONE_MYOPIC, markets, seed)
        revenue = np.mean(played.metrics["profit"][:, -1, 2] / played.nash_profit[:, 2])
        values = [percents(reading.average(played, metric)[-1]) for metric in METRICS]
        show([reading.name, *values, percents([revenue])])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (tables, table5, figure1)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help="which to run; the default is all three")
    parser.add_argument("--markets", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"unknown part {unknown.pop()!r}: choose among {', '.join(parts)}")
    for name in options.parts or parts:
        parts[name](options.markets, options.seed)
