"""The page of ``cdl compare`` for a suite."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ...report import plots
from ...report.page import Entry, Figure, Page, Section, Table, bounds, estimate
from ...report.results import Results
from ...scenario.wording import advantages
from ...support.palette import COLOURS, MARKERS
from ...support.text import listed
from .verdicts import bold_if_significant, leader, p_text

_SHARE = ".1%"
_AGENTS_ABREAST = 4  # so that a table fits a terminal
_UNADJUSTED = "No test is adjusted for the number of comparisons."


def build(results: Results) -> Page:
    """Who loses least, each agent's overall scores, and its loss by capability and by setting."""
    summary = results.summary
    entries = summary["scorecard"]
    overall = [_overall(entries)]
    by_capability: list[Table | Figure] = [*_by_capability(entries), *_figures(entries)]
    if len(entries) > 1:
        overall.append(_overall_differences(entries))
        by_capability.append(_capability_differences(entries))
    sections = [
        Section("Scorecard", overall),
        Section("By capability", by_capability),
        Section("By setting", [_by_setting(summary), *_regret_bases(summary)]),
    ]
    lead = [*_winner(results), _set_up(summary)]
    lead += advantages((entry["agent"], entry) for entry in entries)
    return Page(f"Scorecard on {summary['suite']}", lead, sections)


def _winner(results: Results) -> list[str]:
    entries = results.summary["scorecard"]
    if len(entries) == 1 or any(entry["overall"]["mean"] is None for entry in entries):
        return []
    capabilities = np.array([setting["capability"] for setting in results.summary["settings"]])
    losses = results.tables["markets"]["revenue_loss"].to_numpy()
    losses = losses.reshape(len(entries), len(capabilities), -1)
    each = [losses[:, capabilities == name].mean(axis=1) for name in entries[0]["capabilities"]]
    best = leader(results.summary["agents"], -np.mean(each, axis=0))
    return [f"Lowest revenue loss overall: {best}."]


def _set_up(summary: Entry) -> str:
    horizons = sorted({setting["periods"] for setting in summary["settings"]})
    rivals = summary["rivals"] or "each setting's own rivals"
    return (
        f"Each agent plays seat 0 against {rivals}, and all meet the same markets and shocks. "
        f"Settings: {len(summary['settings'])}. Markets in each: {summary['markets']:,}. "
        f"Periods: {listed(f'{periods:,}' for periods in horizons)}. Seed: {summary['seed']}."
    )


def _overall(entries: Sequence[Entry]) -> Table:
    rows = [
        {
            "Agent": entry["agent"],
            "Revenue loss": estimate(entry["overall"], _SHARE),
            "In the worst tenth": estimate(entry["worst_tenth"], _SHARE),
            "Profit, as a share of Nash": estimate(entry["relative_profit"], _SHARE),
        }
        for entry in entries
    ]
    notes = [
        "Means with their 95% intervals, in which all capabilities count alike. Revenue loss is "
        "the share of the best response's profit that was missed. The worst tenth are the markets "
        "in which that agent lost most. Where a market's rules leave it no Nash price, profit is "
        "compared with Nash profit without them."
    ]
    notes += [
        f"{each['agent']}: {each['caveat'].rstrip('.')}." for each in entries if each["caveat"]
    ]
    return Table.of("scorecard", "Scorecard", rows, " ".join(notes), terminal=True)


def _overall_differences(entries: Sequence[Entry]) -> Table:
    first, *others = entries
    rows = [
        [
            entry["agent"],
            _difference(entry["difference"], entry["p_value"], "overall"),
            p_text(entry["p_value"]["overall"]),
            _difference(entry["difference"], entry["p_value"], "worst_tenth"),
            _difference(entry["difference"], entry["p_value"], "relative_profit"),
        ]
        for entry in others
    ]
    note = (
        f"Each agent's value less {first['agent']}'s in the same markets, and the two-sided p of "
        f"the paired t-test of revenue loss. Bold intervals exclude 0. {_UNADJUSTED}"
    )
    columns = ["Agent", "Revenue loss", "p", "In the worst tenth", "Profit"]
    caption = f"Paired differences from {first['agent']}"
    return Table("differences", caption, columns, rows, note, terminal=True)


def _difference(differences: Entry, p_values: Entry, name: str) -> str:
    return bold_if_significant(estimate(differences[name], f"+{_SHARE}"), p_values[name])


def _by_capability(entries: Sequence[Entry]) -> list[Table]:
    """A column for each agent, in as many tables as they need."""
    note = ""
    if len(entries) > 1:
        note = f"Bold values differ from {entries[0]['agent']}'s in a paired t-test at 5%."
    tables = []
    for number, start in enumerate(range(0, len(entries), _AGENTS_ABREAST), start=1):
        shown = entries[start : start + _AGENTS_ABREAST]
        rows = [
            [name, *(_capability_cell(entry, name) for entry in shown)]
            for name in entries[0]["capabilities"]
        ]
        tables.append(
            Table(
                name="capabilities" if number == 1 else f"capabilities_{number}",
                caption="Revenue loss by capability" + ("" if number == 1 else ", continued"),
                columns=["Capability", *(entry["agent"] for entry in shown)],
                rows=rows,
                note=note,
                terminal=True,
            )
        )
    return tables


def _capability_cell(entry: Entry, name: str) -> str:
    text = estimate(entry["capabilities"][name], _SHARE)
    return bold_if_significant(text, entry["p_value"]["capabilities"][name])


def _capability_differences(entries: Sequence[Entry]) -> Table:
    first, *others = entries
    rows = []
    for name in first["capabilities"]:
        for entry in others:
            p_values = entry["p_value"]["capabilities"]
            difference = _difference(entry["difference"]["capabilities"], p_values, name)
            rows.append([name, entry["agent"], difference, p_text(p_values[name])])
    return Table(
        name="capability_differences",
        caption=f"Paired differences from {first['agent']}, by capability",
        columns=["Capability", "Agent", "Revenue loss", "p"],
        rows=rows,
        note=f"Bold intervals exclude 0. {_UNADJUSTED}",
        text_columns=2,
    )


def _by_setting(summary: Entry) -> Table:
    cells: dict[str, list[str]] = {}
    for row in summary["rows"]:
        cells.setdefault(row["setting"], []).append(estimate(row["revenue_loss"], _SHARE))
    rows = [[setting, *texts] for setting, texts in cells.items()]
    return Table("settings", "Revenue loss by setting", ["Setting", *summary["agents"]], rows)


def _regret_bases(summary: Entry) -> list[str]:
    settings_of: dict[str, list[str]] = {}
    for setting in summary["settings"]:
        if setting["regret_basis"]:
            settings_of.setdefault(setting["regret_basis"], []).append(setting["name"])
    return [f"In {listed(names)}: {basis}" for basis, names in settings_of.items()]


def _figures(entries: Sequence[Entry]) -> list[Figure]:
    rows = 1 + len(entries[0]["capabilities"])
    height = 1.4 + rows * (0.18 + 0.08 * len(entries))
    caption = "Revenue loss overall and by capability, with 95% intervals."
    return [Figure("scorecard", caption, partial(_draw, entries), (5.6, height))]


def _draw(entries: Sequence[Entry], figure: Any) -> None:
    names = ["overall", *entries[0]["capabilities"]]
    rows = np.arange(len(names))
    axes = figure.add_subplot()
    for index, entry in enumerate(entries):
        mean, low, high = bounds([entry["overall"], *entry["capabilities"].values()])
        offset = 0.8 * (index - (len(entries) - 1) / 2) / len(entries)
        axes.errorbar(
            mean,
            rows + offset,
            xerr=[mean - low, high - mean],
            label=plots.literal(entry["agent"]),
            color=COLOURS[index % len(COLOURS)],
            marker=MARKERS[index % len(MARKERS)],
            markersize=4.5,
            linestyle="none",
        )
    for row in rows[::2]:
        axes.axhspan(row - 0.5, row + 0.5, color=plots.GREY, alpha=0.07, linewidth=0)
    axes.axvline(0, color=plots.GREY, linewidth=0.8)
    axes.set_yticks(rows, [plots.literal(name) for name in names])
    axes.get_yticklabels()[0].set_fontweight("bold")
    axes.grid(False, axis="y")
    axes.set(xlabel="Revenue loss (less is better)", ylim=(len(names) - 0.5, -0.5))
    plots.percent_axis(axes.xaxis)
    plots.legend_below(axes, 4)
