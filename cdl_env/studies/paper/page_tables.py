"""The paper's tables and rates, with published and measured values side by side."""

from collections.abc import Iterator, Sequence

from ...report.page import Entry, Marked, Table, estimate
from .cases import GROWTH_HORIZON, HORIZONS, Case
from .page_labels import DEMAND, METRIC, ROLE, TOLERANCE, measured, noise, signed, subject
from .published import agrees

#: How each table's caption goes on after "Revenue loss and difference".
_CAPTIONS = {
    1: "of firm 1 of two, by demand and noise",
    2: "of firm 1, by the number of firms F (linear demand, σ = 0.16)",
    3: "of the first of F′ learners among five firms (logit demand, κ = 5%)",
    4: "of a clairvoyant firm beside F′ learners, among five firms (logit demand, κ = 5%)",
    5: "when two clairvoyant firms re-price every period beside three learners "
    "(logit demand, κ = 5%)",
}
_MARKED = (
    f"Measured values in bold have none of their 95% interval within {TOLERANCE} of the published "
    "ones."
)
_ON_TABLE_5 = (
    "Here the clairvoyant firms answer the current period's prices, so their loss is zero by "
    "definition. The paper's text says that their difference exceeds Table 4's, yet it prints "
    "about a tenth of it."
)
#: What a slope is taken against, and where it is fitted.
_RATES = {
    "periods": (
        "the horizon T",
        f"over the tables' five horizons, T = {HORIZONS[0]:,} to {HORIZONS[-1]:,}",
    ),
    "learners": (
        "the number of learners",
        f"at T = {GROWTH_HORIZON:,}, over F = 2 to 5 for Figure 2 and F′ = 2 to 4 for Figure 4",
    ),
}
_BOUNDS = (
    "Theorems 2 to 5 give upper bounds, so a slope may lie below theirs. "
    "The paper's tables are fitted alike."
)


def comparison_table(number: int, cells: Sequence[Entry], terminal: bool) -> Table:
    """One of Tables 1 to 5."""
    # Table 4's losses are under 0.001, where four decimals would hide the interval.
    spec = "z.5f" if number == 4 else "z.4f"
    rows: dict[str, list[str]] = {}
    for cell in cells:
        if cell["table"] == number:
            label = f"{METRIC[cell['metric']].capitalize()}, {_setting(cell)}"
            rows.setdefault(label, [label]).extend(_pair(cell, ".4f", spec))
    return Table(
        name=f"table_{number}",
        caption=f"Revenue loss and difference {_CAPTIONS[number]}",
        columns=["Setting", *["Paper", "Measured"] * len(HORIZONS)],
        rows=list(rows.values()),
        note=f"{_MARKED} {_ON_TABLE_5}" if number == 5 else _MARKED,
        terminal=terminal,
        groups=[f"T = {horizon:,}" for horizon in HORIZONS],
    )


def _setting(cell: Entry) -> str:
    """What sets a cell's row apart from the others in its table."""
    case = Case.of_cell(cell)
    if cell["table"] == 1:
        return f"{DEMAND[case.demand]}, {noise(case)}"
    if cell["table"] == 5:
        return ROLE[cell["role"]]
    symbol = "F" if case.others == "none" else "F′"
    return f"{symbol} = {case.learners}"


def _pair(entry: Entry, published_spec: str, spec: str) -> list[str]:
    """The cells of a published value and a measured one, which is marked if it clearly differs."""
    text = measured(entry, spec)
    if agrees(entry) == "no":
        text = Marked(text)
    return [format(entry["published"], published_spec), text]


def figure_1_table(figure: Entry, terminal: bool) -> Table:
    """The values that the paper quotes for Figure 1."""
    rows = []
    for value in figure["values"]:
        label = f"{METRIC[value['metric']].capitalize()}, firm {value['firm'] + 1}"
        rows.append([label, *_pair(value, ".1%", ".2%")])
    deviating = estimate(figure["revenue_deviating"], ".1%")
    complying = estimate(figure["revenue_complying"], ".1%")
    note = (
        f"{_MARKED} The myopic firm 3 earns {deviating} of its Nash revenue. In the same markets, "
        f"with the same shocks, it earns {complying} by following CDL."
    )
    caption = f"Revenue loss and difference with one myopic firm, at T = {HORIZONS[-1]:,}"
    return Table("figure_1", caption, ["Value", "Paper", "Measured"], rows, note, terminal=terminal)


def rate_tables(rates: Sequence[Entry]) -> Iterator[Table]:
    """The fitted slopes beside the theorems' exponents."""
    for against, (name, fitted) in _RATES.items():
        rows = [
            {
                "Value": subject(rate),
                "Theorem": signed(rate["theorem"], "g"),
                "Paper's tables": signed(rate["published"], "z.3f"),
                "Measured": measured(rate, "z.3f"),
            }
            for rate in rates
            if rate["against"] == against
        ]
        if rows:
            note = f"Fitted {fitted}. {_BOUNDS}"
            yield Table.of(f"slopes_in_{against}", f"Log-log slope in {name}", rows, note)
