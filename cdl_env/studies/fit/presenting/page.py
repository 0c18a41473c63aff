"""The page of ``cdl fit``. Summaries of earlier releases lack some of the keys that it reads."""

from collections.abc import Sequence
from itertools import groupby

from ....report.page import UNDEFINED, Entry, Figure, Marked, Page, Section, Table, estimate, number
from ....report.results import Results
from ..wording import count, listed
from . import figures

_RIVALS = (
    "The scenario treats each product as a firm that sets its own price. If one seller set "
    "several, give --owner."
)
_OWNERS = (
    "In the Nash prices, each owner maximises the total profit of its products that are firms."
)
_LIMITS = (
    "Beyond any features, it has no seasons, trend or stockpiling, and its noise is independent "
    "from period to period. Beyond the observed prices, its demand is the family's shape and no "
    "more."
)
_BY_PRICE = (
    "Mean sales in bands of the product's own price, adjusted to the mean of the other prices and "
    "controls."
)
_OVER_TIME = (
    "Sales in the average store over time. Long runs above or below the fit are changes that it "
    "misses."
)

_Blocks = list[str | Table | Figure]


def build(results: Results) -> Page:
    """Show the elasticities, Nash against the observed prices, the fit, and what was read."""
    summary = results.summary
    firms = summary["firms"]

    elasticities: _Blocks = [_own(summary), figures.elasticities(results)]
    if len(firms) > 1:
        elasticities.append(_cross(results))
    if summary.get("features"):
        elasticities.append(_features(summary["features"]))
    elasticities.append(_method(summary))

    who_prices = _OWNERS if firms[0].get("owner") else _RIVALS
    nash: _Blocks = [_prices(firms), figures.prices(results), f"{who_prices} {_LIMITS}"]

    fit: _Blocks = [_families(summary)] if summary["held_out"]["errors"] else []
    fit += figures.sales(results, "by_price", "price", "Observed sales, adjusted", _BY_PRICE)
    fit += figures.sales(results, "over_time", "period", "Observed sales", _OVER_TIME)

    log = summary["log"]
    log_tables = [
        _columns(log, results.settings["options"]),
        _first_rows(log),
        _rows_left_out(log),
        _products_left_out(log),
    ]
    sections = [
        Section("Elasticities", elasticities),
        Section("Nash against the observed prices", nash),
        Section("The fit", fit),
        Section("The log", [table for table in log_tables if table.rows]),
    ]
    return Page(f"Fit of {summary['source']}", [_extent(summary), _family(summary)], sections)


def _extent(summary: Entry) -> str:
    """Say how much of a log there is."""
    log = summary["log"]
    text = (
        f"{count(len(summary['firms']), 'product')} in {count(log['stores'], 'store')} over "
        f"{count(log['periods'], 'period')}, from {log['first_period']} to {log['last_period']}"
    )
    if log["missing_periods"]:
        text += f", with {log['missing_periods']:,} missing between"
    text += f". Used {log['rows_used']:,} of {log['rows']:,} rows"
    text += ", counting one for each product." if log["layout"] == "wide" else "."
    if log.get("sheet"):
        text += f" Read the sheet {log['sheet']!r}."
    if "period_length" in log:
        length = log["period_length"] or f"one step of {log['columns']['period'][0]!r}"
        text += f" A period is {length}."
    return text


def _family(summary: Entry) -> str:
    family = summary["demand"]
    errors = summary["held_out"]["errors"]
    if not errors:
        return f"Demand is {family}. No store lasts long enough to test it on held-out periods."
    why = "which predicts held-out periods best"
    if summary["demand_source"] == "given":
        why = "as asked"
    elif summary["held_out"].get("not_converged"):
        why += " among the families whose fit converged"
    return (
        f"Demand is {family}, {why}. Its held-out error is {errors[family]:.0%} of that of "
        "ignoring prices."
    )


def _label(firm: Entry) -> str:
    return f"{firm['name']} (held)" if firm["held"] else firm["name"]


def _amount(value: float | None) -> str:
    is_large = value is not None and value >= 1000
    return number(value, ",.0f" if is_large else ".4g")


def _own(summary: Entry) -> Table:
    family = summary["demand"]
    rows = []
    for firm in summary["firms"]:
        row = {
            "Product": _label(firm),
            f"Elasticity, {family}": estimate(firm["elasticity"], ".3f"),
        }
        if family != "loglog":
            row["Elasticity, loglog"] = estimate(firm["loglog_elasticity"], ".3f")
        row["Units a period"] = _amount(firm["units"])
        row["Noise"] = f"{firm['noise']:.0%}"
        rows.append(row)
    note = (
        "Elasticities (± their 95% interval) and the average store's units are at the mean prices. "
        "Noise is the coefficient of variation about the fit."
    )
    if family != "loglog":
        note += " Most studies publish the loglog value."
    return Table.of("own_elasticities", "Own-price elasticities", rows, note, terminal=True)


def _cross(results: Results) -> Table:
    rows: dict[str, list[str]] = {}
    for cell in results.tables["elasticities"].to_pylist():
        product = cell["sales_of"]
        low, high = cell["ci95_low"], cell["ci95_high"]
        text = estimate({"mean": cell["mean"], "ci95": [low, high]}, ".2f")
        if product != cell["price_of"] and high is not None and high < 0:
            text = Marked(text)
        rows.setdefault(product, [product]).append(text)
    return Table(
        name="all_elasticities",
        caption="Own and cross elasticities",
        columns=["Sales of", *rows],
        rows=list(rows.values()),
        note="The change in the row's sales, in percent, when the column's price rises by 1%. A "
        "cross effect is in bold if it is clearly negative, as between complements or under "
        "promotions that the log does not record.",
    )


def _features(features: Sequence[Entry]) -> Table:
    rows = [
        {
            "Feature": feature["name"],
            "Product": feature["product"],
            "Effect": estimate(feature["effect"], "+.3g"),
        }
        for feature in features
    ]
    note = "How one more unit of the feature changes the logarithm of sales, at the mean prices."
    return Table.of("features", "Features", rows, note, text_columns=2, terminal=True)


def _method(summary: Entry) -> str:
    method = summary["method"]
    counts = method["counts"]
    if summary["demand"] in ("linear", "semilog"):
        how = "Sales, as a share of the store's mean, are fitted by least squares"
    elif len(counts) == len(summary["firms"]):
        how = "Since sales can be zero or small, they are fitted as counts, by quasi-likelihood"
    elif counts:
        how = (
            f"Log sales (but those of {listed(counts)}, which can be zero or small, as counts) "
            "are fitted by least squares"
        )
    else:
        how = "Log sales are fitted by least squares"
    effects = f" and effects of {', '.join(method['effects'])}" if method.get("effects") else ""
    return (
        f"{how}, on all prices and the product's own controls, with a level for each "
        f"store{effects}. Intervals allow for any correlation within a period, and for "
        f"correlation over {count(method['lags'], 'period')}."
    )


def _prices(firms: Sequence[Entry]) -> Table:
    notes = []
    if any(firm["held"] for firm in firms):
        notes.append("A held product stays at its recent price and is not a firm.")
    if any(firm["cost_source"] == "implied" and firm["cost"] for firm in firms):
        notes.append(
            "An implied cost assumes that the mean price was the best one, so a Nash price near it "
            "is no evidence. Give real costs with --cost or --margin."
        )
    return Table.of(
        "prices",
        "Costs and prices",
        [_price_row(firm) for firm in firms],
        " ".join(notes),
        text_columns=3 if firms[0].get("owner") else 2,
        terminal=True,
    )


def _price_row(firm: Entry) -> dict[str, str]:
    row = {"Product": _label(firm)}
    if firm.get("owner"):
        row["Owner"] = firm["owner"]
    low, high = firm["nash_price"]["ci95"]
    return row | {
        "Cost from": UNDEFINED if firm["cost"] is None else firm["cost_source"],
        "Cost": _amount(firm["cost"]),
        "Observed prices": f"{_amount(firm['lowest_price'])} to {_amount(firm['highest_price'])}",
        "Recent price": _amount(firm["recent_price"]),
        "Nash price": _amount(firm["nash_price"]["mean"]),
        "95% of draws": UNDEFINED if firm["held"] else f"{_amount(low)} to {_amount(high)}",
    }


def _families(summary: Entry) -> Table:
    held_out = summary["held_out"]
    errors = held_out["errors"]
    rows = []
    for family in sorted(errors, key=errors.get):
        cell = Marked if family == summary["demand"] else str
        name = family
        if family in held_out.get("not_converged", ()):
            name += " (did not converge)"
        rows.append({"Family": cell(name), "Held-out error": cell(f"{errors[family]:.1%}")})
    note = (
        f"Poisson deviance in the last {count(held_out['periods'], 'period')}, predicted from "
        "earlier ones, as a share of that of a model that ignores prices. The family in use is in "
        "bold."
    )
    return Table.of("families", "Prediction of held-out periods", rows, note)


def _columns(log: Entry, options: Entry) -> Table:
    rows = []
    for role, names in log["columns"].items():
        taken_for = f"log {role}" if role in options.get("logged", ()) else role
        rows.append({"Taken for": taken_for, "Column": listed(names, 30)})
    if log["unused_columns"]:
        rows.append({"Taken for": "not used", "Column": listed(log["unused_columns"], 30)})
    caption = f"Columns of this {log['layout']} log"
    return Table.of("columns", caption, rows, text_columns=2, terminal=True)


def _first_rows(log: Entry) -> Table:
    def cell(value: object) -> str:
        return f"{value:,.7g}" if isinstance(value, float) else str(value)

    first = log.get("first_rows", [])
    rows = [{name.capitalize(): cell(value) for name, value in row.items()} for row in first]
    has_stores = any("store" in row for row in first)
    caption = "The first rows, as they were understood"
    return Table.of("first_rows", caption, rows, text_columns=4 if has_stores else 3)


def _rows_left_out(log: Entry) -> Table:
    rows = [
        {
            "For": entry["reason"],
            "Rows": f"{entry['rows']:,}",
            "First at row": f"{entry['first_row']:,}",
        }
        for entry in log["left_out"]
    ]
    return Table.of("left_out", "Rows left out", rows, terminal=True)


def _products_left_out(log: Entry) -> Table:
    by_reason = groupby(log.get("products_left_out", []), key=lambda entry: entry["reason"])
    rows = [
        {"For": reason, "Products": listed((entry["name"] for entry in entries), 200)}
        for reason, entries in by_reason
    ]
    return Table.of("products_left_out", "Products left out", rows, text_columns=2, terminal=True)
