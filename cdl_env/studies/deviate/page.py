"""The page of ``cdl deviate``."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ...report.page import Figure, Page, Section, Table, bounds, estimate, null_note
from ...report.plots import (
    GREY,
    band,
    curve,
    finish,
    legend_below,
    literal,
    panels,
    percent_axis,
    plain_axis,
)
from ...report.results import Results
from ...scenario.wording import advantages
from ...support.palette import series_style

_MOST_PATHS = 4
_MOST_BARS = 30
_CHANGE = "+.2%"


def build(results: Results) -> Page:
    """Gains, their effects, gain against size, prices without and with each deviation, and any penalty that deters."""
    summary, entries = results.summary, results.summary["deviations"][:_MOST_BARS]
    height = 1.1 + 0.25 * len(entries)
    caption = "The deviator's gain in profit, with 95% intervals."
    sections = [
        Section(
            "Gains",
            [_gains(summary), Figure("gains", caption, partial(_bars, entries), (6.4, height))],
        )
    ]
    if summary["penalty"]:
        sections.append(Section("The smallest penalty", [_penalties(summary["penalty"])]))
    sections.append(Section("Prices and convergence", [_prices(summary), *_paths(results)]))
    if curves := _curves(results):
        where = "the markets of the search" if summary["search"] else "the scored markets"
        sections.append(
            Section("Gain against size", [f"Measured on {where}, with 95% bands.", *curves])
        )
    return Page(
        f"Deviations in {summary['scenario']}", _introduction(summary), sections, results.warnings
    )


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
    lines += advantages((entry["agent"], entry) for entry in entries)
    if summary["penalty"]:
        assumed = (
            ""
            if rules
            else " That assumes audits, and penalties that also reach firms outside the platform."
        )
        lines.append(_penalty_sentence(summary["penalty"]) + assumed)
    return lines


def _deviator(summary: Mapping[str, Any]) -> str:
    return summary.get("firm_name") or f"Firm {summary['firm']}"


def _rules(rules: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={str(value).lower()}" for key, value in rules.items())


def _penalty(kind: str, value: float) -> str:
    return (
        f"a fee of {value:g} per period" if kind == "fee" else f"a cut of visibility to {value:g}"
    )


def _penalty_sentence(found: Mapping[str, Any]) -> str:
    kind, hardest, pays = (
        found["kind"],
        found["deviations"][0],
        f"more than {100 * found['min_gain']:g}%",
    )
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
    gains = {"gain": "Gain", "rival_gain": "Rivals' gain", "customer_gain": "Customers' gain"}
    rows = []
    for entry in summary["deviations"]:
        row = {
            heading: estimate(entry[key], _CHANGE) for key, heading in gains.items() if key in entry
        }
        if summary["enforcement"]:
            row["Time under penalty"] = estimate(
                entry["firms"][summary["firm"]]["time_penalised"], ".1%"
            )
        rows.append({"Deviation": entry["agent"], **row})
    note = "Changes in mean profit, after penalties, ± their paired 95% interval."
    note += (
        " Customers' is in surplus, as a share of spending at Nash."
        if "Customers' gain" in rows[0]
        else ""
    )
    note += (
        " Each row is the best of its family, in the order of the search."
        if summary["search"]
        else ""
    )
    note += " " + null_note(
        {"consumer_surplus_change": "Customers' gain"}, summary.get("null_reasons", {})
    )
    return Table.of("gains", "Gains from deviating", rows, note.strip(), terminal=True)


def _prices(summary: Mapping[str, Any]) -> Table:
    baseline = summary["baseline"]
    rows = [
        [f"none ({baseline['agent']})", "", "", estimate(baseline["late_nash_distance"], ".1%")]
    ]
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
    return Table(
        "prices",
        "Prices and convergence",
        columns,
        rows,
        note.strip(),
        terminal=not summary["search"],
    )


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
    return Table(
        "penalties", "The smallest penalty that deters each", columns, rows, note, terminal=True
    )


def _name(entry: Mapping[str, Any]) -> str:
    """What a figure calls a deviation: its family after a search, and otherwise its label."""
    return str(entry.get("family") or entry["agent"])


def _bars(entries: list[dict[str, Any]], figure: Any) -> None:
    axes, rows, colour = figure.add_subplot(), np.arange(len(entries)), series_style(0)["color"]
    mean, low, high = bounds(entry["gain"] for entry in entries)
    axes.hlines(rows, low, high, color=colour)
    axes.plot(mean, rows, "o", markersize=4, color=colour)
    axes.axvline(0, color=GREY, linewidth=1)
    axes.set_yticks(rows, [literal(_name(entry), 48) for entry in entries], fontsize=9)
    axes.set(xlabel="Gain in the deviator's profit", ylim=(len(entries) - 0.5, -0.5))
    percent_axis(axes.xaxis)


def _curves(results: Results) -> list[Figure]:
    curves: dict[tuple[str, str], list[tuple[float, ...]]] = {}
    for row in results.tables["sizes"].to_pylist():
        point = row["size"], row["gain"], row["ci95_low"], row["ci95_high"]
        curves.setdefault((row["family"], row["option"]), []).append(point)
    return [
        Figure(
            f"size_{number}",
            f"{family}: gain against {option}.",
            partial(_curve, option, points),
            (5.6, 3.0),
        )
        for number, ((family, option), points) in enumerate(curves.items(), 1)
    ]


def _curve(option: str, points: list[tuple[float, ...]], figure: Any) -> None:
    axes, (size, gain, low, high) = figure.add_subplot(), np.array(points, float).T
    band(axes, size, gain, low, high, 0, option)
    axes.lines[0].set(marker="o", markersize=3, markevery=1)
    axes.axhline(0, color=GREY, linewidth=1)
    # Heavy losses would flatten the gains, which are the point of the plot.
    top = np.nanmax(np.fmax(gain, high), initial=0)
    if top > 0.001 and np.nanmin(gain) < -8 * top:
        axes.set(ylim=(-8 * top, 1.5 * top))
    axes.set(xlabel=literal(f"The deviation's option {option}", 60), ylabel="Gain in profit")
    percent_axis(axes.yaxis)


def _paths(results: Results) -> list[Figure]:
    entries = results.summary["deviations"][:_MOST_PATHS]
    caption = "Mean prices without and with the deviation {agent}."
    figures = [
        Figure(f"prices_{lineup}", caption.format(**entry), partial(_path, results, lineup))
        for lineup, entry in enumerate(entries, 1)
    ]
    if results.summary["baseline"]["nash_distance"]["mean"] is None:
        return figures
    caption = "The firms' mean gap to their Nash prices, up to each period."
    return [
        *figures,
        Figure("convergence", caption, partial(_convergence, results, entries), (5.6, 4.3)),
    ]


def _path(results: Results, lineup: int, figure: Any) -> None:
    seat = results.summary["firm"]
    nash = np.array(
        [firm["nash_price"]["mean"] for firm in results.summary["baseline"]["firms"]], float
    ).tolist()
    shown = {f"{_deviator(results.summary)}, which deviates": ("price", nash.pop(seat))}
    shown |= {"Its rivals, on average": ("rival_price", float(np.mean(nash)))} if nash else {}
    for axes, (metric, level) in zip(
        panels(figure, list(shown), "Period", "Mean price"), shown.values(), strict=True
    ):
        band(
            axes,
            *curve(results.tables["over_time"], lineup=0, metric=metric),
            0,
            "Without the deviation",
        )
        band(
            axes,
            *curve(results.tables["over_time"], lineup=lineup, metric=metric),
            1,
            "With the deviation",
        )
        if not np.isnan(level):
            axes.axhline(level, color=GREY, linestyle=":", label="Nash price")
        axes.set(xscale="log")
        plain_axis(axes.xaxis)
    legend_below(axes, 3)


def _convergence(results: Results, entries: list[dict[str, Any]], figure: Any) -> None:
    axes = figure.add_subplot(xscale="log")
    for lineup, label in enumerate(["No deviation", *map(_name, entries)]):
        band(
            axes,
            *curve(results.tables["over_time"], lineup=lineup, metric="nash_distance"),
            lineup,
            label,
        )
    axes.set(ylim=(0, None))
    finish(axes, "Period", "Mean distance to Nash prices", percent=True)
