"""The paper's tables and rates, with published and measured values side by side."""

from collections.abc import Iterator, Sequence

from ...report.page import Entry, Marked, Table, estimate
from .cases import GROWTH_HORIZON, HORIZONS, Case
from .page_labels import DEMAND, METRIC, ROLE, TOLERANCE, measured, noise, signed, subject
from .published import agrees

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
_BOUNDS = "Theorems 2 to 5 give upper bounds, so a slope may lie below theirs. The paper's tables are fitted alike."


def comparison_table(number: int, cells: Sequence[Entry], terminal: bool) -> Table:
    """One of Tables 1 to 5."""
    # Table 4's losses are under 0.001, where four decimals would hide the interval.
    rows, spec = dict[str, list[str]](), "z.5f" if number == 4 else "z.4f"
    for cell in (cell for cell in cells if cell["table"] == number):
        case = Case.of_cell(cell)
        learners = f"{'F' if case.others == 'none' else 'F′'} = {case.learners}"
        which = {1: f"{DEMAND[case.demand]}, {noise(case)}", 5: ROLE[cell["role"]]}.get(
            number, learners
        )
        label = f"{METRIC[cell['metric']].capitalize()}, {which}"
        rows.setdefault(label, [label]).extend(_pair(cell, ".4f", spec))
    columns, groups = (
        ["Setting", *["Paper", "Measured"] * len(HORIZONS)],
        [f"T = {each:,}" for each in HORIZONS],
    )
    note = _MARKED + _NOTES.get(number, "")
    return Table(
        f"table_{number}",
        _CAPTIONS[number],
        columns,
        list(rows.values()),
        note,
        1,
        terminal,
        groups,
    )


def _pair(entry: Entry, published_spec: str, spec: str) -> list[str]:
    """The cells of a published value and a measured one, which is marked if it clearly differs."""
    text = measured(entry, spec)
    return [
        format(entry["published"], published_spec),
        Marked(text) if agrees(entry) == "no" else text,
    ]


def figure_1_table(figure: Entry, terminal: bool) -> Table:
    """The values that the paper quotes for Figure 1."""
    rows = [
        [
            f"{METRIC[value['metric']].capitalize()}, firm {value['firm'] + 1}",
            *_pair(value, ".1%", ".2%"),
        ]
        for value in figure["values"]
    ]
    note = (
        f"{_MARKED} The myopic firm 3 earns {estimate(figure['revenue_deviating'], '.1%')} of its Nash revenue. In the "
        f"same markets, with the same shocks, it earns {estimate(figure['revenue_complying'], '.1%')} by following CDL."
    )
    caption = f"Revenue loss and difference with one myopic firm, at T = {HORIZONS[-1]:,}"
    return Table("figure_1", caption, ["Value", "Paper", "Measured"], rows, note, terminal=terminal)


def rate_tables(rates: Sequence[Entry]) -> Iterator[Table]:
    """The fitted slopes beside the theorems' exponents."""
    columns = ["Value", "Theorem", "Paper's tables", "Measured"]
    for against, (name, fitted) in _RATES.items():
        if rows := [
            [
                subject(rate),
                signed(rate["theorem"], "g"),
                signed(rate["published"], "z.3f"),
                measured(rate, "z.3f"),
            ]
            for rate in rates
            if rate["against"] == against
        ]:
            yield Table(
                f"slopes_in_{against}",
                f"Log-log slope in {name}",
                columns,
                rows,
                f"Fitted {fitted}. {_BOUNDS}",
            )
