"""The page of ``cdl deviate``."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ...report.page import Figure, Page, Section, Table, estimate, null_note
from ...report.plots import band, legend_below, literal
from ...report.results import Results
from ...support.palette import series_style

_MOST_PATHS = 4
_MOST_BARS = 30
_CHANGE = "+.2%"


def build(results: Results) -> Page:
    """Gains, their effects, gain against size, prices without and with each deviation, and any penalty that deters."""
    summary, entries = results.summary, results.summary["deviations"]
    height = 1.1 + 0.3 * min(len(entries), _MOST_BARS)
    caption = "The deviator's gain in profit, with 95% intervals."
    sections = [Section("Gains", [_gains(summary), Figure("gains", caption, partial(_bars, entries), (6.4, height))])]
    if summary["penalty"]:
        sections.append(Section("The smallest penalty", [_penalties(summary["penalty"])]))
    sections.append(Section("Prices and convergence", [_prices(summary), *_paths(results)]))
    if curves := _curves(results):
        where = "the markets of the search" if summary["search"] else "the scored markets"
        sections.append(Section("Gain against size", [f"Measured on {where}, with 95% bands.", *curves]))
    return Page(f"Deviations in {summary['scenario']}", _introduction(summary), sections, results.warnings)


def _introduction(summary: Mapping[str, Any]) -> list[str]:
    rules, search, entries = summary["enforcement"], summary["search"], summary["deviations"]
    lines = [
        f"{_deviator(summary)} deviates from {summary['baseline']['agent']}. Markets: {summary['markets']:,}. "
        f"Periods: {summary['periods']:,}. Seed: {summary['seed']}. Mechanism: {summary['mechanism']}. "
        f"Enforcement: {_rules(rules) if rules else 'off'}."
    ]
    if search:
        low = search["exploitability"]["ci95"][0]
        meaning = (
            "That is a lower bound on the mechanism's exploitability."
            if low is not None and low > 0
            else "That is no evidence of a gain, but a deviation outside the catalogue may still pay."
        )
        lines.append(
            f"The best of {search['tried']:,} deviations tried on {search['markets']:,} other markets is "
            f"{search['best']}. On these fresh ones it gains {estimate(search['exploitability'], _CHANGE)}. {meaning}"
        )
        if search.get("stackelberg_gain", {}).get("mean") is not None:
            lines.append(
                "For comparison, a firm that knew its demand and led rivals who best-respond, as a Stackelberg leader, "
                f"would gain {estimate(search['stackelberg_gain'], _CHANGE)} over Nash, with no penalty and no change "
                "in demand."
            )
    lines += [f"{entry['agent']} was given the true demand." for entry in entries if entry["clairvoyant"]]
    lines += [
        f"{entry['agent']} had {entry['pretraining_periods']:,} periods of pre-training."
        for entry in entries
        if entry["pretraining_periods"]
    ]
    if summary["penalty"]:
        assumed = "" if rules else " That assumes audits, and penalties that also reach firms outside the platform."
        lines.append(_penalty_sentence(summary["penalty"]) + assumed)
    return lines


def _deviator(summary: Mapping[str, Any]) -> str:
    return summary.get("firm_name") or f"Firm {summary['firm']}"


def _rules(rules: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={str(value).lower()}" for key, value in rules.items())


def _penalty(kind: str, value: float) -> str:
    return f"a fee of {value:g} per period" if kind == "fee" else f"a cut of visibility to {value:g}"


def _penalty_sentence(found: Mapping[str, Any]) -> str:
    kind, hardest, pays = found["kind"], found["deviations"][0], f"more than {100 * found['min_gain']:g}%"
    if not found["enough"]:
        return (
            f"No penalty is enough: even with {_penalty(kind, found['harshest_tried'])}, {hardest['agent']} gains "
            f"{estimate(hardest['gain'], _CHANGE)}."
        )
    if found["smallest"] == (0 if kind == "fee" else 1):
        return f"No {'fee' if kind == 'fee' else 'cut in visibility'} is needed: no deviation found gains {pays}."
    return (
        f"The smallest penalty at which no deviation found gains {pays} is {_penalty(kind, found['smallest'])}. "
        f"The last to pay is {hardest['agent']}."
    )


def _gains(summary: Mapping[str, Any]) -> Table:
    seat, enforced = summary["firm"], bool(summary["enforcement"])
    gains = {"gain": "Gain", "rival_gain": "Rivals' gain", "customer_gain": "Customers' gain"}
    gains = {key: heading for key, heading in gains.items() if key in summary["deviations"][0]}
    columns = ["Deviation", *gains.values(), *(["Time under penalty"] if enforced else [])]
    rows = [
        [entry["agent"], *(estimate(entry[key], _CHANGE) for key in gains)]
        + ([estimate(entry["firms"][seat]["time_penalised"], ".1%")] if enforced else [])
        for entry in summary["deviations"]
    ]
    note = "Changes in mean profit, after penalties, ± their paired 95% interval."
    note += " Customers' is in surplus, as a share of spending at Nash." if "customer_gain" in gains else ""
    note += " Each row is the best of its family, in the order of the search." if summary["search"] else ""
    note += " " + null_note({"consumer_surplus_change": "Customers' gain"}, summary.get("null_reasons", {}))
    return Table("gains", "Gains from deviating", columns, rows, note.strip(), terminal=True)


def _prices(summary: Mapping[str, Any]) -> Table:
    baseline = summary["baseline"]
    rows = [[f"none ({baseline['agent']})", "", "", estimate(baseline["late_nash_distance"], ".1%")]]
    rows += [
        [
            entry["agent"],
            *(estimate(entry[key], "+.1%") for key in ("price_change", "rival_price_change")),
            estimate(entry["late_nash_distance"], ".1%"),
        ]
        for entry in summary["deviations"]
    ]
    columns = ["Deviation", "Own price", "Rivals' prices", "Late distance to Nash"]
    note = "Changes in mean price over the horizon, and the firms' mean gap to their Nash prices in its second half."
    note += " " + null_note({"nash_distance": columns[-1]}, summary.get("null_reasons", {}))
    return Table("prices", "Prices and convergence", columns, rows, note.strip(), terminal=not summary["search"])


def _penalties(found: Mapping[str, Any]) -> Table:
    rows = [
        [
            entry["agent"],
            "none is enough" if entry["smallest"] is None else f"{entry['smallest']:g}",
            *(estimate(entry[key], _CHANGE) for key in ("gain", "gain_on_other_markets")),
        ]
        for entry in found["deviations"]
    ]
    columns = ["Last to pay", found["kind"].capitalize(), "Gain there", "On other markets"]
    note = (
        f"Other rules: {_rules(found['enforcement'])}. Where none is enough, the gain is that under "
        f"{_penalty(found['kind'], found['harshest_tried'])}."
    )
    return Table("penalties", "The smallest penalty that deters each", columns, rows, note, terminal=True)


def _columns(results: Results, name: str) -> dict[str, Any]:
    rows = results.tables[name]
    return {column: rows[column].to_numpy() for column in rows.column_names}


def _bars(entries: list[dict[str, Any]], figure: Any) -> None:
    axes, entries = figure.add_subplot(), entries[:_MOST_BARS]
    mean, low, high = 100 * np.array([(entry["gain"]["mean"], *entry["gain"]["ci95"]) for entry in entries], float).T
    rows = np.arange(len(entries))
    axes.hlines(rows, low, high, color=series_style(0)["color"])
    axes.plot(mean, rows, "o", markersize=4, color=series_style(0)["color"])
    axes.axvline(0, color="grey", linewidth=1)
    axes.set_yticks(rows, [literal(entry["agent"], 48) for entry in entries], fontsize=9)
    axes.set(xlabel="Gain in the deviator's profit (%)", ylim=(len(entries) - 0.5, -0.5))


def _curves(results: Results) -> list[Figure]:
    columns = _columns(results, "sizes")
    figures: list[Figure] = []
    for family, option in dict.fromkeys(zip(columns["family"], columns["option"], strict=True)):
        mine = (columns["family"] == family) & (columns["option"] == option)
        draw = partial(_curve, option, {name: values[mine] for name, values in columns.items()})
        figures.append(Figure(f"size_{len(figures) + 1}", f"{family}: gain against {option}.", draw, (5.6, 3.0)))
    return figures


def _curve(option: str, points: dict[str, Any], figure: Any) -> None:
    axes = figure.add_subplot()
    gain, low, high = (100 * points[name] for name in ("gain", "ci95_low", "ci95_high"))
    band(axes, points["size"], gain, low, high, 0, option)
    axes.lines[0].set(marker="o", markersize=3)
    axes.axhline(0, color="grey", linewidth=1)
    # Heavy losses would flatten the gains, which are the point of the plot.
    top = np.fmax(gain, high)
    if np.nanmax(top, initial=0) > 0.1 and np.nanmin(gain) < -8 * np.nanmax(top):
        axes.set(ylim=(-8 * np.nanmax(top), 1.5 * np.nanmax(top)))
    axes.set(xlabel=f"Size of the deviation ({literal(option)})", ylabel="Gain in profit (%)")


def _paths(results: Results) -> list[Figure]:
    entries = results.summary["deviations"][:_MOST_PATHS]
    figures = [
        Figure(
            f"prices_{lineup}",
            f"Mean prices without and with the deviation {entry['agent']}.",
            partial(_path, results, lineup),
        )
        for lineup, entry in enumerate(entries, 1)
    ]
    if results.summary["baseline"]["nash_distance"]["mean"] is None:
        return figures
    caption = "The firms' mean gap to their Nash prices, up to each period."
    return [*figures, Figure("convergence", caption, partial(_convergence, results, len(entries)), (5.6, 4.3))]


def _series(results: Results, axes: Any, lineup: int, metric: str, index: int, label: str, scale: float = 1) -> None:
    columns = _columns(results, "over_time")
    mine = (columns["lineup"] == lineup) & (columns["metric"] == metric)
    mean, low, high = (scale * columns[name][mine] for name in ("mean", "ci95_low", "ci95_high"))
    band(axes, columns["period"][mine], mean, low, high, index, label)
    axes.set(xscale="log", xlabel="Period")


def _path(results: Results, lineup: int, figure: Any) -> None:
    seat = results.summary["firm"]
    nash = np.array([firm["nash_price"]["mean"] for firm in results.summary["baseline"]["firms"]], float).tolist()
    panels = [("price", f"{literal(_deviator(results.summary), 24)}, which deviates", nash.pop(seat))]
    panels += [("rival_price", "Its rivals, on average", float(np.mean(nash)))] if nash else []
    row = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (metric, title, level) in zip(row, panels, strict=True):
        _series(results, axes, 0, metric, 0, "Without the deviation")
        _series(results, axes, lineup, metric, 1, "With the deviation")
        if not np.isnan(level):
            axes.axhline(level, color="grey", linestyle=":", label="Nash price")
        axes.set(title=title)
    row[0].set(ylabel="Mean price")
    legend_below(row[0], 3)


def _convergence(results: Results, shown: int, figure: Any) -> None:
    axes = figure.add_subplot()
    labels = ["No deviation", *(entry["agent"] for entry in results.summary["deviations"][:shown])]
    for lineup, label in enumerate(labels):
        _series(results, axes, lineup, "nash_distance", lineup, label, 100)
    axes.set(ylabel="Mean distance to Nash prices (%)", ylim=(0, None))
    legend_below(axes, 1 if max(map(len, labels)) > 32 else 2)
