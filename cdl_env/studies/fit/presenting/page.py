"""The page of ``cdl fit``."""

from itertools import groupby

from ....report.page import UNDEFINED, Entry, Marked, Page, Section, Table, estimate, number
from ....report.results import Results
from ..wording import count, listed
from . import figures

_LIMITS = (
    "The scenario treats each product as a firm that sets its own price, even if one seller set them all. It has no "
    "seasons, trend or stockpiling, and its noise is independent from period to period. Beyond the observed prices, "
    "its demand is the family's shape and no more."
)
_BY_PRICE = "Mean sales in bands of the product's own price, adjusted to the mean of the other prices and controls."
_OVER_TIME = "Sales in the average store over time. Long runs above or below the fit are changes that it misses."


def build(results: Results) -> Page:
    """The elasticities, Nash against the observed prices, the fit, and how the log was read."""
    summary, log = results.summary, results.summary["log"]
    firms = summary["firms"]
    gaps = f", with {log['missing_periods']:,} missing between" if log["missing_periods"] else ""
    lead = [
        f"{count(len(firms), 'product')} in {count(log['stores'], 'store')} over {count(log['periods'], 'period')}, "
        f"from {log['first_period']} to {log['last_period']}{gaps}. Used {log['rows_used']:,} of {log['rows']:,} rows"
        f"{', counting one for each product' if log['layout'] == 'wide' else ''}.",
        _family(summary),
    ]
    if "period_length" in log:  # older fits did not store it
        sheet = f" Read the sheet {log['sheet']!r}." if log["sheet"] else ""
        lead[0] += (
            f"{sheet} A period is {log['period_length'] or 'one step of ' + repr(log['columns']['period'][0])}."
        )
    cross = [_cross(results)] if len(firms) > 1 else []
    families = [_families(summary)] if summary["held_out"]["errors"] else []
    by_price = figures.sales(results, "by_price", "price", "Observed sales, adjusted", _BY_PRICE)
    over_time = figures.sales(results, "over_time", "period", "Observed sales", _OVER_TIME)
    sections = [
        Section(
            "Elasticities", [_own(summary), figures.elasticities(results), *cross, _method(summary)]
        ),
        Section(
            "Nash against the observed prices", [_prices(firms), figures.prices(results), _LIMITS]
        ),
        Section("The fit", [*families, by_price, over_time]),
        Section(
            "The log",
            [table for table in _log_tables(log, results.settings["options"]) if table.rows],
        ),
    ]
    return Page(f"Fit of {summary['source']}", lead, sections)


def _family(summary: Entry) -> str:
    family, errors = summary["demand"], summary["held_out"]["errors"]
    if not errors:
        return f"Demand is {family}. No store lasts long enough to test it on held-out periods."
    why = (
        "as asked"
        if summary["demand_source"] == "given"
        else "which predicts held-out periods best"
    )
    return f"Demand is {family}, {why}. Its held-out error is {errors[family]:.0%} of that of ignoring prices."


def _label(firm: Entry) -> str:
    return f"{firm['name']} (held)" if firm["held"] else firm["name"]


def _amount(value: float | None) -> str:
    return number(value, ",.0f" if value is not None and value >= 1000 else ".4g")


def _own(summary: Entry) -> Table:
    shown = {summary["demand"]: "elasticity"}
    shown.setdefault("loglog", "loglog_elasticity")
    rows = [
        {"Product": _label(firm)}
        | {f"Elasticity, {family}": estimate(firm[key], ".3f") for family, key in shown.items()}
        | {"Units a period": _amount(firm["units"]), "Noise": f"{firm['noise']:.0%}"}
        for firm in summary["firms"]
    ]
    note = (
        "Elasticities (± their 95% interval) and the average store's units are at the mean prices. Noise is the "
        f"coefficient of variation about the fit.{' Most studies publish the loglog value.' * (len(shown) > 1)}"
    )
    return Table.of("own_elasticities", "Own-price elasticities", rows, note, terminal=True)


def _cross(results: Results) -> Table:
    rows: dict[str, list[str]] = {}
    for cell in results.tables["elasticities"].to_pylist():
        text = estimate(
            {"mean": cell["mean"], "ci95": [cell["ci95_low"], cell["ci95_high"]]}, ".2f"
        )
        negative = (cell["ci95_high"] or 0) < 0 and cell["sales_of"] != cell["price_of"]
        rows.setdefault(cell["sales_of"], [cell["sales_of"]]).append(
            Marked(text) if negative else text
        )
    note = (
        "The change in the row's sales, in percent, when the column's price rises by 1%. A cross effect is in bold if "
        "it is clearly negative, as between complements or under promotions that the log does not record."
    )
    return Table(
        "all_elasticities",
        "Own and cross elasticities",
        ["Sales of", *rows],
        list(rows.values()),
        note,
    )


def _method(summary: Entry) -> str:
    method = summary["method"]
    if summary["demand"] in ("linear", "semilog"):
        how = "Sales, as a share of the store's mean, are fitted by least squares"
    elif len(method["counts"]) == len(summary["firms"]):
        how = "Since sales can be zero or small, they are fitted as counts, by quasi-likelihood"
    else:
        counts = (
            f" (but those of {listed(method['counts'])}, which can be zero or small, as counts)"
        )
        how = f"Log sales{counts if method['counts'] else ''} are fitted by least squares"
    effects = f" and effects of {', '.join(method['effects'])}" if method.get("effects") else ""
    return (
        f"{how}, on all prices and the product's own controls, with a level for each store{effects}. Intervals allow "
        f"for any correlation within a period, and for correlation over {count(method['lags'], 'period')}."
    )


def _prices(firms: list[Entry]) -> Table:
    rows = [
        [
            _label(firm),
            UNDEFINED if firm["cost"] is None else firm["cost_source"],
            _amount(firm["cost"]),
            f"{_amount(firm['lowest_price'])} to {_amount(firm['highest_price'])}",
            _amount(firm["recent_price"]),
            _amount(firm["nash_price"]["mean"]),
            UNDEFINED if firm["held"] else " to ".join(map(_amount, firm["nash_price"]["ci95"])),
        ]
        for firm in firms
    ]
    note = (
        "A held product stays at its recent price and is not a firm. "
        if any(firm["held"] for firm in firms)
        else ""
    )
    if any(firm["cost_source"] == "implied" and firm["cost"] for firm in firms):
        note += (
            "An implied cost assumes that the mean price was the best one, so a Nash price near it is no evidence. "
            "Give real costs with --cost or --margin."
        )
    columns = [
        "Product",
        "Cost from",
        "Cost",
        "Observed prices",
        "Recent price",
        "Nash price",
        "95% of draws",
    ]
    return Table(
        "prices", "Costs and prices", columns, rows, note.strip(), text_columns=2, terminal=True
    )


def _families(summary: Entry) -> Table:
    errors = summary["held_out"]["errors"]
    marks = {
        name: Marked if name == summary["demand"] else str
        for name in sorted(errors, key=errors.get)
    }
    rows = [
        {"Family": mark(name), "Held-out error": mark(f"{errors[name]:.1%}")}
        for name, mark in marks.items()
    ]
    note = (
        f"Poisson deviance in the last {count(summary['held_out']['periods'], 'period')}, predicted from earlier ones, "
        "as a share of that of a model that ignores prices. The family in use is in bold."
    )
    return Table.of("families", "Prediction of held-out periods", rows, note)


def _log_tables(log: Entry, options: Entry) -> list[Table]:
    roles = log["columns"] | ({"not used": log["unused_columns"]} if log["unused_columns"] else {})
    used = [
        ["log " * (role in options.get("logged", ())) + role, listed(names, 30)]
        for role, names in roles.items()
    ]
    rows = [
        [entry["reason"], f"{entry['rows']:,}", f"{entry['first_row']:,}"]
        for entry in log["left_out"]
    ]
    lost = groupby(log.get("products_left_out", []), lambda entry: entry["reason"])
    products = [
        [reason, listed((entry["name"] for entry in entries), 200)] for reason, entries in lost
    ]
    first = log.get("first_rows", [])
    cells = [
        [f"{value:,.7g}" if isinstance(value, float) else str(value) for value in row.values()]
        for row in first
    ]
    heads = [name.capitalize() for row in first[:1] for name in row]
    return [
        Table(
            "columns",
            f"Columns of this {log['layout']} log",
            ["Taken for", "Column"],
            used,
            "",
            2,
            terminal=True,
        ),
        Table(
            "first_rows",
            "The first rows, as they were understood",
            heads,
            cells,
            "",
            3 + ("Store" in heads),
        ),
        Table("left_out", "Rows left out", ["For", "Rows", "First at row"], rows, terminal=True),
        Table(
            "products_left_out",
            "Products left out",
            ["For", "Products"],
            products,
            "",
            2,
            terminal=True,
        ),
    ]
