"""What reproduces and what does not. Every verdict comes from the run's own intervals, never from a mean alone."""

from collections.abc import Sequence
from typing import Any

from ...report.page import Table, estimate
from ...support.text import listed
from .page_labels import DEMAND, METRIC, ROLE, TOLERANCE, Entry, measured, signed, subject
from .published import RELATIVE_TOLERANCE, agreement, interval_agrees, tolerance
from .rates import GROWTH_HORIZON

_FEWEST_MARKETS = 10
_WORDS = {True: "yes", False: "no", None: "unclear"}


def without_unreliable_intervals(summary: Entry) -> Entry:
    """Remove a summary's intervals if it has very few markets, because skewed losses then make them too narrow."""

    def stripped(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: [None, None] if key == "ci95" else stripped(item) for key, item in value.items()}
        return list(map(stripped, value)) if isinstance(value, list) else value

    return summary if summary["markets"] >= _FEWEST_MARKETS else stripped(summary)


def headline(summary: Entry) -> list[str]:
    """A sentence each on the tables, their cells and the figures."""
    sentences = []
    parts = [_verdict(cells) for cells in _parts(summary["cells"]).values()]
    claims = [verdict for _, verdict, _ in _claims(summary)]
    if parts:
        sentences.append(f"The tables have {len(parts)} parts. {_tally(parts, 'Reproduced', 'Not reproduced')}")
    if claims:
        sentences.append(
            f"The paper makes {len(claims)} claims about the figures. {_tally(claims, 'Upheld', 'Not upheld')}"
        )
    if cells := [cell for cell in summary["cells"] if cell["table"] < 5]:
        score, numbers = agreement(cells), sorted({str(cell["table"]) for cell in cells})
        which = "Tables 1 to 4" if len(numbers) == 4 else f"Table{'s' * (len(numbers) > 1)} {listed(numbers)}"
        sentences.append(
            f"{score['within']} of the {score['cells']} means of {which} are within {TOLERANCE} of the published "
            f"value, and the median deviation is {score['median_deviation']:.1%}. Both figures include sampling error."
        )
    return sentences


def _tally(verdicts: Sequence[str], held: str, failed: str) -> str:
    missed, unclear = verdicts.count("no"), verdicts.count("unclear")
    counts = {held: len(verdicts) - missed - unclear, failed: missed, "Too close to tell with these markets": unclear}
    return " ".join(f"{name}: {count}." for name, count in counts.items() if count)


def verdicts_table(cells: Sequence[Entry]) -> Table:
    """A verdict on each part of each table."""
    rows = []
    for (number, name), members in _parts(cells).items():
        score = agreement(members)
        counts = (str(score[key]) for key in ("agree", "differ", "unclear"))
        rows.append([f"Table {number}: {name}", _verdict(members), *counts, f"{score['median_deviation']:.0%}"])
    note = (
        f"A cell agrees if all of its 95% interval is within {TOLERANCE} of the published value, and differs if none "
        "of it is. A part reproduces if all its cells agree, mostly if more than half do, and not if at least half "
        "differ. Loosely: the values are so small that only the absolute tolerance admits most of them. More "
        "markets settle what is unclear."
    )
    columns = ["Part", "Reproduces", "Cells that agree", "Differ", "Unclear", "Median deviation"]
    return Table("summary_tables", "The tables", columns, rows, note, 2, _failures(rows), terminal=True)


def claims_table(summary: Entry) -> Table:
    """A verdict on what the paper says of each figure."""
    rows = _claims(summary)
    note = (
        f"A claim holds if all of the 95% interval is within {RELATIVE_TOLERANCE:.0%} of the paper's value, or on the "
        "side that it says, and fails if none is. Slopes are log-log; those in F and F′ are at "
        f"T = {GROWTH_HORIZON:,}. A change in revenue is a share of the Nash revenue."
    )
    columns = ["The paper's claim", "Holds", "Measured"]
    return Table("summary_figures", "The figures", columns, rows, note, 2, _failures(rows), terminal=True)


def _failures(rows: Sequence[Sequence[str]]) -> frozenset[tuple[int, int]]:
    return frozenset((at, 1) for at, row in enumerate(rows) if row[1] == "no")


def _parts(cells: Sequence[Entry]) -> dict[tuple[int, str], list[Entry]]:
    parts: dict[tuple[int, str], list[Entry]] = {}
    for cell in cells:
        whose = {1: f"{DEMAND[cell['demand']]} ", 5: f"{ROLE[cell['role']]}'s "}.get(cell["table"], "")
        parts.setdefault((cell["table"], whose + METRIC[cell["metric"]]), []).append(cell)
    return parts


def _verdict(cells: Sequence[Entry]) -> str:
    """Say whether a part of a table reproduces, in words that stay true however its unclear cells turn out."""
    score = agreement(cells)
    if 2 * score["agree"] <= len(cells):
        return "no" if 2 * score["differ"] >= len(cells) else "unclear"
    relative = [RELATIVE_TOLERANCE * cell["published"] for cell in cells]
    loose = sum(
        allowed < tolerance(cell["published"]) and not interval_agrees(cell, cell["published"], allowed)
        for cell, allowed in zip(cells, relative, strict=True)
    )
    if 2 * loose >= len(cells):
        return "loosely"
    return "mostly" if score["differ"] else "mostly or wholly" if score["unclear"] else "yes"


def _claims(summary: Entry) -> list[list[str]]:
    """Each of the paper's claims, whether it holds, and what was measured."""
    claims = [] if summary["figure_1"] is None else _figure_1_claims(summary["figure_1"])
    for rate in summary["rates"]:
        count = "F" if rate["figure"] == 2 else "F′"
        if rate["against"] == "periods":
            claim = f"has slope {signed(rate['stated'], 'g')} in T"
            verdict = _WORDS[interval_agrees(rate, rate["stated"])]
        elif rate["theorem"] == 0:
            claim = f"does not depend on {count}"
            verdict = "no" if _sign(rate) else "unclear"
        else:
            claim, verdict = f"rises with {count}", {1: "yes", 0: "unclear", -1: "no"}[_sign(rate)]
        claims.append([f"Figure {rate['figure']}: {subject(rate)} {claim}", verdict, f"slope {measured(rate, 'z.2f')}"])
    return claims


def _figure_1_claims(figure: Entry) -> list[list[str]]:
    claims = []
    for metric, name in METRIC.items():
        values = [value for value in figure["values"] if value["metric"] == metric]
        quoted, found = (
            f"{min(value[key] for value in values):.1%} to {max(value[key] for value in values):.1%}"
            for key in ("published", "measured")
        )
        each = {interval_agrees(value, value["published"]) for value in values}
        holds = False if False in each else None if None in each else True
        claims.append([f"Figure 1: every firm's {name} is {quoted}", _WORDS[holds], found])
    verdict = {1: "no", 0: "unclear", -1: "yes"}[_sign(figure["gain"])]
    gain = estimate(figure["gain"], "+.1%").replace("-", "−")
    return [*claims, ["Figure 1: turning myopic costs firm 3 revenue", verdict, f"change {gain}"]]


def _sign(entry: Entry) -> int:
    """1 or -1 where the whole interval is on that side of zero, and otherwise 0."""
    low, high = entry["ci95"]
    return 0 if low is None else (low > 0) - (high < 0)
