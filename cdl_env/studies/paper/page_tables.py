"""The paper's tables and rates, with published and measured values side by side."""

from collections.abc import Sequence

from ...report.page import Table, estimate
from .cases import HORIZONS, Case
from .page_labels import DEMAND, METRIC, ROLE, TOLERANCE, Entry, measured, noise, signed, subject
from .published import interval_agrees
from .rates import GROWTH_HORIZON

_CAPTIONS = {
    1: "Revenue loss and difference of firm 1 of two, by demand and noise",
    2: "Revenue loss and difference of firm 1, by the number of firms F (linear demand, σ = 0.16)",
    3: "Revenue loss and difference of the first of F′ learners among five firms (logit demand, κ = 5%)",
    4: "Revenue loss and difference of a clairvoyant firm beside F′ learners, among five firms (logit demand, κ = 5%)",
    5: "Revenue loss and difference when two clairvoyant firms re-price every period beside three learners "
    "(logit demand, κ = 5%)",
}
_MARKED = f"Measured values in bold have none of their 95% interval within {TOLERANCE} of the published ones."
_NOTES = {
    5: " Here the clairvoyant firms answer the current period's prices, so their loss is zero by definition. The "
    "paper's text says that their difference exceeds Table 4's, yet it prints about a tenth of it."
}


def comparison_table(number: int, cells: Sequence[Entry], terminal: bool) -> Table:
    """One of Tables 1 to 5."""
    lines: dict[str, list[Entry]] = {}
    for cell in cells:
        if cell["table"] == number:
            lines.setdefault(_row_label(cell), []).append(cell)
    # Table 4's losses are under 0.001, where four decimals would hide the interval.
    spec = "z.5f" if number == 4 else "z.4f"
    rows = [
        [label, *(text for cell in line for text in (f"{cell['published']:.4f}", measured(cell, spec)))]
        for label, line in lines.items()
    ]
    marked = frozenset(
        (row, 2 + 2 * at)
        for row, line in enumerate(lines.values())
        for at, cell in enumerate(line)
        if interval_agrees(cell, cell["published"]) is False
    )
    return Table(
        f"table_{number}",
        _CAPTIONS[number],
        ["Setting", *["Paper", "Measured"] * len(HORIZONS)],
        rows,
        _MARKED + _NOTES.get(number, ""),
        highlighted=marked,
        terminal=terminal,
        groups=[f"T = {horizon:,}" for horizon in HORIZONS],
    )


def _row_label(cell: Entry) -> str:
    case = Case.of_cell(cell)
    learners = f"{'F' if case.others == 'none' else 'F′'} = {case.learners}"
    which = {1: f"{DEMAND[case.demand]}, {noise(case)}", 5: ROLE[cell["role"]]}.get(cell["table"], learners)
    return f"{METRIC[cell['metric']].capitalize()}, {which}"


def figure_1_table(figure: Entry, terminal: bool) -> Table:
    """The values that the paper quotes for Figure 1."""
    values = figure["values"]
    rows = [
        [
            f"{METRIC[value['metric']].capitalize()}, firm {value['firm'] + 1}",
            f"{value['published']:.1%}",
            measured(value, ".2%"),
        ]
        for value in values
    ]
    marked = frozenset(
        (row, 2) for row, value in enumerate(values) if interval_agrees(value, value["published"]) is False
    )
    note = (
        f"{_MARKED} The myopic firm 3 earns {estimate(figure['revenue_deviating'], '.1%')} of its Nash revenue. In the "
        f"same markets, with the same shocks, it earns {estimate(figure['revenue_complying'], '.1%')} by following CDL."
    )
    caption = f"Revenue loss and difference with one myopic firm, at T = {HORIZONS[-1]:,}"
    return Table("figure_1", caption, ["Value", "Paper", "Measured"], rows, note, highlighted=marked, terminal=terminal)


def rate_tables(rates: Sequence[Entry]) -> list[Table]:
    """The fitted slopes beside the theorems' exponents."""
    kinds = {
        "periods": (
            "Log-log slope in the horizon T",
            f"Fitted over the tables' five horizons, T = {HORIZONS[0]:,} to {HORIZONS[-1]:,}.",
        ),
        "learners": (
            "Log-log slope in the number of learners",
            f"Fitted at T = {GROWTH_HORIZON:,}, over F = 2 to 5 for Figure 2 and F′ = 2 to 4 for Figure 4.",
        ),
    }
    columns = ["Value", "Theorem", "Paper's tables", "Measured"]
    bounds = "Theorems 2 to 5 give upper bounds, so a slope may lie below theirs. The paper's tables are fitted alike."
    tables = []
    for against, (caption, note) in kinds.items():
        rows = [
            [
                f"Figure {rate['figure']}: {subject(rate)}",
                signed(rate["theorem"], "g"),
                signed(rate["published"], "z.3f"),
                measured(rate, "z.3f"),
            ]
            for rate in rates
            if rate["against"] == against
        ]
        if rows:
            tables.append(Table(f"slopes_in_{against}", caption, columns, rows, f"{note} {bounds}"))
    return tables
