"""What reproduces and what does not. Every verdict comes from intervals, never a mean alone."""

import json
from collections.abc import Iterable, Iterator, Sequence
from math import inf

from ...report.page import Entry, Marked, Table, estimate
from ...support.text import listed
from .cases import GROWTH_HORIZON
from .page_labels import DEMAND, METRIC, ROLE, TOLERANCE, measured, signed, subject
from .published import RELATIVE_TOLERANCE, agreement, agrees, tolerance, verdict

_FEWEST_MARKETS = 10  # with fewer, skewed losses make the intervals too narrow to judge by
_WORST_FIRST = ["no", "unclear", "yes"]
_PART_COLUMNS = ["Part", "Reproduces", "Cells that agree", "Differ", "Unclear", "Median deviation"]
_CLAIM_COLUMNS = ["The paper's claim", "Holds", "Measured"]
_ON_TABLES = (
    f"A cell agrees if all of its 95% interval is within {TOLERANCE} of the published value, and "
    "differs if none of it is. A part reproduces if all its cells agree, mostly if more than half "
    "do, and not if at least half differ. Loosely: the values are so small that only the absolute "
    "tolerance admits most of them. More markets settle what is unclear."
)
_ON_FIGURES = (
    f"A claim holds if all of the 95% interval is within {RELATIVE_TOLERANCE:.0%} of the paper's "
    "value, or on the side that it says, and fails if none is. Slopes are log-log; those in F and "
    f"F′ are at T = {GROWTH_HORIZON:,}. A change in revenue is a share of the Nash revenue."
)


def verdicts(summary: Entry) -> tuple[list[str], list[Table]]:
    """Judge each part of the tables and each claim about the figures, in sentences and tables."""
    if summary["markets"] < _FEWEST_MARKETS:
        summary = _without_intervals(summary)
    sentences = []
    tables = []
    if parts := _marked(_parts(summary["cells"])):
        sentences.append(f"The tables have {len(parts)} parts. {_tally(parts, 'Reproduced')}")
        tables.append(_verdict_table("tables", _PART_COLUMNS, parts, _ON_TABLES))
    if claims := _marked(_claims(summary)):
        tally = _tally(claims, "Upheld")
        sentences.append(f"The paper makes {len(claims)} claims about the figures. {tally}")
        tables.append(_verdict_table("figures", _CLAIM_COLUMNS, claims, _ON_FIGURES))
    if summary["agreement"]["cells"]:
        sentences.append(_on_means(summary))
    return sentences, tables


def _without_intervals(summary: Entry) -> Entry:
    return json.loads(json.dumps(summary), object_hook=lambda entry: entry | {"ci95": [None, None]})


def _verdict_table(about: str, columns: list[str], rows: list[list[str]], note: str) -> Table:
    return Table(
        f"summary_{about}", f"The {about}", columns, rows, note, text_columns=2, terminal=True
    )


def _on_means(summary: Entry) -> str:
    """How many means of Tables 1 to 4 are within tolerance."""
    numbers = sorted({str(cell["table"]) for cell in summary["cells"]} - {"5"})
    if len(numbers) == 1:
        which = f"Table {numbers[0]}"
    elif len(numbers) == 4:
        which = "Tables 1 to 4"
    else:
        which = f"Tables {listed(numbers)}"
    score = summary["agreement"]
    return (
        f"{score['within']} of the {score['cells']} means of {which} are within {TOLERANCE} of the "
        f"published value, and the median deviation is {score['median_deviation']:.1%}. "
        "Both figures include sampling error."
    )


def _marked(rows: Iterable[list[str]]) -> list[list[str]]:
    return [[Marked(cell) if cell == "no" else cell for cell in row] for row in rows]


def _tally(rows: Sequence[Sequence[str]], held: str) -> str:
    words = [word for _, word, *_ in rows]
    missed = words.count("no")
    unclear = words.count("unclear")
    counts = {
        held: len(rows) - missed - unclear,
        f"Not {held.lower()}": missed,
        "Too close to tell with these markets": unclear,
    }
    return " ".join(f"{name}: {count}." for name, count in counts.items() if count)


def _parts(cells: Sequence[Entry]) -> Iterator[list[str]]:
    """Each part of each table, whether it reproduces, and the counts of its cells."""
    parts: dict[str, list[Entry]] = {}
    for cell in cells:
        parts.setdefault(_part_name(cell), []).append(cell)
    for name, members in parts.items():
        score = agreement(members)
        counts = [str(score[key]) for key in ("agree", "differ", "unclear")]
        yield [name, _reproduces(members, score), *counts, f"{score['median_deviation']:.0%}"]


def _part_name(cell: Entry) -> str:
    metric = METRIC[cell["metric"]]
    if cell["table"] == 1:
        return f"Table 1: {DEMAND[cell['demand']]} {metric}"
    if cell["table"] == 5:
        return f"Table 5: {ROLE[cell['role']]}'s {metric}"
    return f"Table {cell['table']}: {metric}"


def _reproduces(cells: Sequence[Entry], score: Entry) -> str:
    """The verdict on a part, in words that stay true however its unclear cells turn out."""
    half = len(cells) / 2
    if score["agree"] <= half:
        return "no" if score["differ"] >= half else "unclear"
    if sum(map(_needs_absolute_tolerance, cells)) >= half:
        return "loosely"
    if score["differ"]:
        return "mostly"
    return "mostly or wholly" if score["unclear"] else "yes"


def _needs_absolute_tolerance(cell: Entry) -> bool:
    published = cell["published"]
    relative = RELATIVE_TOLERANCE * published
    if relative >= tolerance(published):
        return False
    return verdict(cell, published - relative, published + relative) != "yes"


def _claims(summary: Entry) -> Iterator[list[str]]:
    """Each of the paper's claims, whether it holds, and what was measured."""
    if summary["figure_1"]:
        yield from _figure_1_claims(summary["figure_1"])
    for rate in summary["rates"]:
        count = "F" if rate["figure"] == 2 else "F′"
        if rate["against"] == "periods":
            claim = f"has slope {signed(rate['stated'], 'g')} in T"
            holds = agrees(rate, "stated")
        elif rate["theorem"] == 0:
            claim = f"does not depend on {count}"
            holds = verdict(rate, 0, 0)
        else:
            claim = f"rises with {count}"
            holds = verdict(rate, 0, inf)
        yield [f"{subject(rate)} {claim}", holds, f"slope {measured(rate, 'z.2f')}"]


def _figure_1_claims(figure: Entry) -> Iterator[list[str]]:
    for metric, name in METRIC.items():
        values = [value for value in figure["values"] if value["metric"] == metric]
        claim = f"Figure 1: every firm's {name} is {_range(values, 'published')}"
        holds = min(map(agrees, values), key=_WORST_FIRST.index)
        yield [claim, holds, _range(values, "measured")]
    holds = verdict(figure["gain"], -inf, 0)
    change = estimate(figure["gain"], "+.1%").replace("-", "−")
    yield ["Figure 1: turning myopic costs firm 3 revenue", holds, f"change {change}"]


def _range(values: Sequence[Entry], key: str) -> str:
    shares = [value[key] for value in values]
    return f"{min(shares):.1%} to {max(shares):.1%}"
