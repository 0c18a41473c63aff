"""What ``cdl next`` prints."""

from ...report.page import Entry, Marked, Page, Section, Table
from ...scenario import Firm
from ..fit.wording import count, listed


def build(summary: Entry) -> Page:
    """Show each next price beside the last one."""
    lead = (
        f"{Firm.of(summary['agent']).label} has seen {count(summary['periods'], 'period')}, "
        f"{summary['new_periods']:,} of them new. "
    )
    lead += (
        f"The rivals are {listed(summary['rivals'])}." if summary["rivals"] else "It sees no rival."
    )
    if summary["features"]:
        values = [f"{name} = {value:g}" for name, value in summary["features"].items()]
        lead += f" The coming period has {', '.join(values)}."
    rows = [_row(summary, product) for product in summary["prices"]]
    note = "An experiment is a deliberate step away from the agent's best guess, to learn demand."
    if None in summary["experiments"].values():
        note = "This agent does not say how much of a move is an experiment."
    table = Table.of("prices", "Next prices", rows, note, terminal=True)
    return Page(f"The period after {summary['last_period']}", [lead], [Section("Prices", [table])])


def _row(summary: Entry, product: str) -> dict[str, str]:
    last = summary["last_prices"][product]
    price = summary["prices"][product]
    row = {
        "Product": product,
        "Cost": f"{summary['costs'][product]:,.7g}",
        "Last price": f"{last:,.7g}",
        "Next price": Marked(f"{price:,.7g}"),
        "Move": f"{price / last - 1:+z.1%}",
    }
    experiment = summary["experiments"][product]
    if experiment is not None:
        row["Of which experiment"] = f"{experiment / last:+z.1%}"
    return row
