"""What reproduces and what does not. Every verdict is worked out from the run's own values."""

from collections.abc import Sequence
from typing import NamedTuple

from ...report.page import Table, estimate
from .page_labels import DEMAND, METRIC, ROLE, TOLERANCE, Entry, measured, signed, subject
from .published import RELATIVE_TOLERANCE, agreement, agrees
from .rates import GROWTH_HORIZON


class _Claim(NamedTuple):
    figure: int
    topic: str
    text: str
    found: str
    verdict: str


def headline(summary: Entry) -> list[str]:
    """The agreement over Tables 1 to 4, and lists of what reproduces and what does not."""
    score, sentences = summary["agreement"], []
    if score["cells"]:
        numbers = sorted({str(cell["table"]) for cell in summary["cells"]} - {"5"})
        which = "Tables 1 to 4" if len(numbers) == 4 else f"Table{'s' * (len(numbers) > 1)} {', '.join(numbers)}"
        sentences.append(
            f"{score['within']} of the {score['cells']} cells of {which} are within {TOLERANCE} of the published "
            f"value. The median deviation is {score['median_deviation']:.1%}."
        )
    verdicts: dict[str, dict[str, str]] = {}
    for (number, name), cells in _parts(summary["cells"]).items():
        verdicts.setdefault(f"Table {number}", {})[name] = _verdict(agreement(cells))
    for number, topic, _, _, verdict in _claims(summary):
        verdicts.setdefault(f"Figure {number}", {})[topic] = verdict
    reproduced, failed, unclear = [], [], []
    for item, parts in verdicts.items():
        missed = [name for name, verdict in parts.items() if verdict == "no"]
        unsupported = set(parts.values()) <= {"no", "unclear"}
        if unsupported and missed:
            failed.append(item)
        elif unsupported:
            unclear.append(item)
        else:
            reproduced.append(f"{item}, except for the {' and the '.join(missed)}" if missed else item)
    lists = {"Reproduced, wholly or mostly": reproduced, "Not reproduced": failed, "Too few markets to tell": unclear}
    return sentences + [f"{heading}: {'; '.join(items)}." for heading, items in lists.items() if items]


def verdicts_table(cells: Sequence[Entry]) -> Table:
    """A verdict on each part of each table."""
    scores = {part: agreement(members) for part, members in _parts(cells).items()}
    rows = [
        [
            f"Table {number}: {name}",
            _verdict(score),
            f"{score['within']} of {score['cells']}",
            f"{score['median_deviation']:.0%}",
        ]
        for (number, name), score in scores.items()
    ]
    note = (
        f"A cell agrees if it is within {TOLERANCE} of the published value. A part reproduces if all its cells "
        "agree, and mostly if more than half do. Loosely: the values are so small that only the absolute "
        "tolerance admits most of them."
    )
    columns = ["Part", "Reproduces", "Cells that agree", "Median deviation"]
    return Table("summary_tables", "The tables", columns, rows, note, 2, _failures(rows, 1), terminal=True)


def claims_table(summary: Entry) -> Table:
    """A verdict on what the paper says of each figure."""
    rows = [[f"Figure {figure}: {claim}", verdict, found] for figure, _, claim, found, verdict in _claims(summary)]
    note = (
        f"A value or slope holds if it is within {RELATIVE_TOLERANCE:.0%} of the paper's. A claim about a direction is "
        f"judged by the 95% interval. Slopes are log-log; those in F and F′ are at T = {GROWTH_HORIZON:,}. "
        "A change in revenue is a share of the Nash revenue."
    )
    columns = ["The paper's claim", "Holds", "Measured"]
    return Table("summary_figures", "The figures", columns, rows, note, 2, _failures(rows, 1), terminal=True)


def _failures(rows: Sequence[Sequence[str]], column: int) -> frozenset[tuple[int, int]]:
    return frozenset((at, column) for at, row in enumerate(rows) if row[column] == "no")


def _parts(cells: Sequence[Entry]) -> dict[tuple[int, str], list[Entry]]:
    parts: dict[tuple[int, str], list[Entry]] = {}
    for cell in cells:
        whose = {1: f"{DEMAND[cell['demand']]} ", 5: f"{ROLE[cell['role']]}'s "}.get(cell["table"], "")
        parts.setdefault((cell["table"], whose + METRIC[cell["metric"]]), []).append(cell)
    return parts


def _verdict(score: Entry) -> str:
    if 2 * score["within"] <= score["cells"]:
        return "no"
    if score["median_deviation"] > RELATIVE_TOLERANCE:
        return "loosely"
    return "yes" if score["within"] == score["cells"] else "mostly"


def _claims(summary: Entry) -> list[_Claim]:
    claims = [] if summary["figure_1"] is None else _figure_1_claims(summary["figure_1"])
    for rate in summary["rates"]:
        count = "F" if rate["figure"] == 2 else "F′"
        if rate["against"] == "periods":
            claim = f"has slope {signed(rate['stated'], 'g')} in T"
            verdict = "yes" if rate["measured"] is not None and agrees(rate["measured"], rate["stated"]) else "no"
        elif rate["theorem"] == 0:
            claim = f"does not depend on {count}"
            verdict = "no" if _sign(rate) else "unclear"
        else:
            claim, verdict = f"rises with {count}", {1: "yes", 0: "unclear", -1: "no"}[_sign(rate)]
        topic = f"slope of the {subject(rate)} in {'T' if rate['against'] == 'periods' else count}"
        found = f"slope {measured(rate, 'z.2f')}"
        claims.append(_Claim(rate["figure"], topic, f"{subject(rate)} {claim}", found, verdict))
    return claims


def _figure_1_claims(figure: Entry) -> list[_Claim]:
    claims = []
    for metric, name in METRIC.items():
        values = [value for value in figure["values"] if value["metric"] == metric]
        quoted, found = (
            f"{min(value[key] for value in values):.1%} to {max(value[key] for value in values):.1%}"
            for key in ("published", "measured")
        )
        holds = all(agrees(value["measured"], value["published"]) for value in values)
        claims.append(_Claim(1, name, f"every firm's {name} is {quoted}", found, "yes" if holds else "no"))
    verdict = {1: "no", 0: "unclear", -1: "yes"}[_sign(figure["gain"])]
    gain = estimate(figure["gain"], "+.1%").replace("-", "−")
    return [*claims, _Claim(1, "incentive to comply", "turning myopic costs firm 3 revenue", f"change {gain}", verdict)]


def _sign(entry: Entry) -> int:
    """1 or -1 where the whole interval is on that side of zero, and otherwise 0."""
    low, high = entry["ci95"]
    return 0 if low is None else (low > 0) - (high < 0)
