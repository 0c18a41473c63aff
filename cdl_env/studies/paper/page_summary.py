"""What reproduces and what does not. Every verdict comes from the run's own intervals, never from a mean alone."""

import json
from collections.abc import Iterator, Sequence
from math import inf

from ...report.page import Entry, Marked, Table, estimate
from ...support.text import listed
from .cases import GROWTH_HORIZON
from .page_labels import DEMAND, METRIC, ROLE, TOLERANCE, measured, signed, subject
from .published import RELATIVE_TOLERANCE, agreement, agrees, tolerance, verdict

_FEWEST_MARKETS = 10  # with fewer, skewed losses make the intervals too narrow to judge by
_ON_TABLES = (
    f"A cell agrees if all of its 95% interval is within {TOLERANCE} of the published value, and differs if none "
    "of it is. A part reproduces if all its cells agree, mostly if more than half do, and not if at least half "
    "differ. Loosely: the values are so small that only the absolute tolerance admits most of them. More "
    "markets settle what is unclear."
)
_ON_FIGURES = (
    f"A claim holds if all of the 95% interval is within {RELATIVE_TOLERANCE:.0%} of the paper's value, or on the "
    "side that it says, and fails if none is. Slopes are log-log; those in F and F′ are at "
    f"T = {GROWTH_HORIZON:,}. A change in revenue is a share of the Nash revenue."
)


def verdicts(summary: Entry) -> tuple[list[str], list[Table]]:
    """Judge each part of the tables and each claim about the figures. Return sentences that sum up, and tables."""
    if summary["markets"] < _FEWEST_MARKETS:
        summary = json.loads(
            json.dumps(summary), object_hook=lambda entry: entry | {"ci95": [None, None]}
        )
    sentences, tables = [], []
    if parts := _marked(_parts(summary["cells"])):
        sentences.append(f"The tables have {len(parts)} parts. {_tally(parts, 'Reproduced')}")
        columns = [
            "Part",
            "Reproduces",
            "Cells that agree",
            "Differ",
            "Unclear",
            "Median deviation",
        ]
        tables.append(
            Table("summary_tables", "The tables", columns, parts, _ON_TABLES, 2, terminal=True)
        )
    if claims := _marked(_claims(summary)):
        sentences.append(
            f"The paper makes {len(claims)} claims about the figures. {_tally(claims, 'Upheld')}"
        )
        columns = ["The paper's claim", "Holds", "Measured"]
        tables.append(
            Table("summary_figures", "The figures", columns, claims, _ON_FIGURES, 2, terminal=True)
        )
    if numbers := sorted({str(cell["table"]) for cell in summary["cells"]} - {"5"}):
        score = summary["agreement"]
        which = (
            "Tables 1 to 4"
            if len(numbers) == 4
            else f"Table{'s' * (len(numbers) > 1)} {listed(numbers)}"
        )
        sentences.append(
            f"{score['within']} of the {score['cells']} means of {which} are within {TOLERANCE} of the published "
            f"value, and the median deviation is {score['median_deviation']:.1%}. Both figures include sampling error."
        )
    return sentences, tables


def _marked(rows: Iterator[list[str]]) -> list[list[str]]:
    return [[Marked(cell) if cell == "no" else cell for cell in row] for row in rows]


def _tally(rows: Sequence[Sequence[str]], held: str) -> str:
    missed, unclear = (sum(row[1] == word for row in rows) for word in ("no", "unclear"))
    counts = {held: len(rows) - missed - unclear, f"Not {held.lower()}": missed}
    counts["Too close to tell with these markets"] = unclear
    return " ".join(f"{name}: {count}." for name, count in counts.items() if count)


def _parts(cells: Sequence[Entry]) -> Iterator[list[str]]:
    """Each part of each table, whether it reproduces, and the counts of its cells."""
    parts: dict[str, list[Entry]] = {}
    for cell in cells:
        whose = {1: f"{DEMAND[cell['demand']]} ", 5: f"{ROLE[cell['role']]}'s "}.get(
            cell["table"], ""
        )
        parts.setdefault(f"Table {cell['table']}: {whose}{METRIC[cell['metric']]}", []).append(cell)
    for name, members in parts.items():
        score = agreement(members)
        # The words stay true however the unclear cells turn out.
        if 2 * score["agree"] <= len(members):
            word = "no" if 2 * score["differ"] >= len(members) else "unclear"
        elif 2 * sum(map(_needs_absolute_tolerance, members)) >= len(members):
            word = "loosely"
        else:
            word = (
                "mostly" if score["differ"] else "mostly or wholly" if score["unclear"] else "yes"
            )
        counts = (str(score[key]) for key in ("agree", "differ", "unclear"))
        yield [name, word, *counts, f"{score['median_deviation']:.0%}"]


def _needs_absolute_tolerance(cell: Entry) -> bool:
    value, relative = cell["published"], RELATIVE_TOLERANCE * cell["published"]
    return (
        bool(relative < tolerance(value))
        and verdict(cell, value - relative, value + relative) != "yes"
    )


def _claims(summary: Entry) -> Iterator[list[str]]:
    """Each of the paper's claims, whether it holds, and what was measured."""
    if figure := summary["figure_1"]:
        for metric, name in METRIC.items():
            values = [value for value in figure["values"] if value["metric"] == metric]
            quoted, found = (
                sorted(value[key] for value in values) for key in ("published", "measured")
            )
            claim = f"Figure 1: every firm's {name} is {quoted[0]:.1%} to {quoted[-1]:.1%}"
            worst = min(map(agrees, values), key=["no", "unclear", "yes"].index)
            yield [claim, worst, f"{found[0]:.1%} to {found[-1]:.1%}"]
        change = estimate(figure["gain"], "+.1%").replace("-", "−")
        yield [
            "Figure 1: turning myopic costs firm 3 revenue",
            verdict(figure["gain"], -inf, 0),
            f"change {change}",
        ]
    for rate in summary["rates"]:
        count = "F" if rate["figure"] == 2 else "F′"
        if rate["against"] == "periods":
            claim, word = f"has slope {signed(rate['stated'], 'g')} in T", agrees(rate, "stated")
        elif rate["theorem"] == 0:
            claim, word = f"does not depend on {count}", verdict(rate, 0, 0)
        else:
            claim, word = f"rises with {count}", verdict(rate, 0, inf)
        yield [f"{subject(rate)} {claim}", word, f"slope {measured(rate, 'z.2f')}"]
