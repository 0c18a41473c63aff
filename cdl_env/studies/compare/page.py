"""The page of ``cdl compare``."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...diagnostics.scores import USUAL_REASONS
from ...harness.statistics import Estimate
from ...report.metrics import COLUMNS
from ...report.page import UNDEFINED, Page, Section, Table, estimate, null_note, number
from ...report.results import Results
from ...scenario.options import without_options
from ...scenario.wording import advantages, market_in_words
from ...support.text import listed
from .grid import value_label
from .page_figures import heading, key_title, regret_figures, regrets_nothing, sweep_figures

Row = Mapping[str, Any]

_HEADLINE = ("regret", "regret_slope", "revenue_loss", "profit", "consumer_surplus_change")
_TESTED = ("regret", "profit", "consumer_surplus_change")
_WITHIN_A_RUN = "Slopes are within one run. For the rate of an agent that tunes itself to the horizon, vary periods."


def build(results: Results) -> Page:
    """Who did best, the scores and their paired differences, regret against T, and each metric against each key."""
    summary = results.summary
    rows, first = summary["rows"], summary["agents"][0]
    metrics = [
        name for name in COLUMNS if name in rows[0] and (name != "penalty" or any(r[name]["mean"] for r in rows))
    ]
    further = [name for name in metrics if name not in _HEADLINE]
    scores = [_scores(summary, "scores", "Scores", _HEADLINE)]
    more = [_scores(summary, "more_scores", "Other metrics", further)]
    if len(summary["agents"]) > 1:
        untested = [name for name in metrics if name not in _TESTED]
        scores.append(_differences(summary, "differences", f"Paired differences from {first}", _TESTED))
        more.append(_differences(summary, "more_differences", f"Other paired differences from {first}", untested))
    if summary["horizon_slopes"]:
        scores.append(_horizon_slopes(summary))
    sections = [Section("Scores", scores), Section("Regret against T", regret_figures(results))]
    sections += [
        Section(f"Against {key_title(entry['key']).lower()}", sweep_figures(summary, place, metrics))
        for place, entry in enumerate(summary["vary"])
        if len(entry["values"]) > 1
    ]
    sections.append(Section("Other metrics", more))
    return Page(f"Comparison on {summary['scenario']}", [*_winners(results), *_set_up(results)], sections)


def _winners(results: Results) -> list[str]:
    """Say who has the lowest regret and the highest profit, or that the paired intervals cannot tell."""
    agents, markets = results.summary["agents"], results.tables["markets"]
    if len(agents) == 1:
        return []
    settings, sentences = markets["setting"].to_numpy(), []
    for metric, sign, best in (("regret", -1, "Lowest regret"), ("profit", 1, "Highest profit")):
        if any(row[metric]["mean"] is None for row in results.summary["rows"]):
            continue
        blocks = np.split(sign * markets[metric].to_numpy(), np.flatnonzero(np.diff(settings)) + 1)
        wins = Counter(_leader(agents, block.reshape(len(agents), -1)) for block in blocks)
        where = "" if len(blocks) == 1 else f" in {{}} of {len(blocks)} settings"
        sentences.append(f"{best}: {'; '.join(name + where.format(count) for name, count in wins.most_common())}.")
    return sentences


def _leader(agents: Sequence[str], scores: Any) -> str:
    """Name the agent that is significantly better than all others. ``scores`` is ``[agents, markets]``."""
    best = int(scores.mean(axis=1).argmax())
    lows = [Estimate.of(scores[best] - other).ci95[0] for other in np.delete(scores, best, axis=0)]
    rounding = 1e-9 * np.abs(scores).mean()
    return agents[best] if all(low is not None and low > rounding for low in lows) else "too close to call"


def _set_up(results: Results) -> list[str]:
    summary = results.summary
    if summary["self_play"]:
        seats = "Each agent plays itself, and is scored as the mean over seats."
    else:
        seats = f"Each agent is scored in seat 0, against {summary['rivals'] or 'each of the rivals in turn'}."
    seats = "Each agent is the only firm." if summary["firms"] == 1 else seats
    sizes = [f"{name.capitalize()}: {summary[name]:,}." for name in ("firms", "markets", "periods") if summary[name]]
    sizes += [] if summary["seed"] is None else [f"Seed: {summary['seed']}."]
    lead = [f"{seats} All meet the same markets and shocks. {' '.join(sizes)}"]
    lead += [] if summary["vary"] else [market_in_words(results.settings["scenario"])]
    lead += [] if summary["horizon_slopes"] else [_WITHIN_A_RUN]
    for entry in summary["vary"]:
        if entry["agents"] and (rest := [agent for agent in summary["agents"] if agent not in entry["agents"]]):
            lead.append(f"{entry['key']} changes {listed(entry['agents'])}, and not {listed(rest)}.")
    for agent in summary["agents"]:
        followed = {without_options(row["mechanism"] or "") for row in summary["rows"] if row["agent"] == agent}
        if len(followed) == 1 and (mechanism := followed.pop()) not in agent:
            lead.append(f"{agent} learns with the mechanism {mechanism}.")
    return lead + advantages((row["agent"], row) for row in summary["rows"])


def _labels(rows: Sequence[Row]) -> tuple[list[str], list[list[str]]]:
    """The headings and cells of the columns that say which row is which."""
    return [*rows[0]["vary"], "Agent"], [[*map(value_label, row["vary"].values()), row["agent"]] for row in rows]


def _score(row: Row, metric: str) -> str:
    return "0" if metric == "regret" and regrets_nothing(row) else estimate(row[metric], COLUMNS[metric].spec)


def _scores(summary: Row, name: str, caption: str, metrics: Sequence[str]) -> Table:
    rows = summary["rows"]
    headings, labels = _labels(rows)
    cells = [[*label, *(_score(row, metric) for metric in metrics)] for label, row in zip(labels, rows, strict=True)]
    note = "Means over markets ± their 95% interval. " + " ".join(
        f"{heading(metric)}: {COLUMNS[metric].meaning}." for metric in metrics
    )
    bases = dict.fromkeys(row.get("regret_basis") for row in rows) if "regret" in metrics else {}
    note += "".join(f" {'In some settings: ' * (len(bases) > 1)}{basis}" for basis in bases if basis)
    note += _null_note(rows, metrics)
    note += "".join(dict.fromkeys(f" {row['agent']}: {row['caveat'].rstrip('.')}." for row in rows if row["caveat"]))
    columns = [*headings, *map(heading, metrics)]
    return Table(name, caption, columns, cells, note, len(headings), terminal=name == "scores")


def _null_note(rows: Sequence[Row], metrics: Sequence[str]) -> str:
    """Say why some of these metrics are undefined. Results stored by an older release have no reasons of their own."""
    reasons = {}
    for metric in metrics:
        found = {row.get("null_reasons", USUAL_REASONS).get(metric) for row in rows if row[metric]["mean"] is None}
        if found:
            reasons[metric] = ", or ".join(sorted(filter(None, found)))
    return f" {null_note({metric: heading(metric) for metric in metrics}, reasons)}".rstrip()


def _differences(summary: Row, name: str, caption: str, metrics: Sequence[str]) -> Table:
    headline, first = name == "differences", summary["agents"][0]
    rows = [row for row in summary["rows"] if row["agent"] != first]
    columns, cells = _labels(rows)
    labels, marked = len(columns), set()
    for metric in metrics:
        for at, row in enumerate(rows):
            p = row["p_value"][metric]
            if p is not None and p < 0.05:
                marked.add((at, len(columns)))
            p_text = "<0.001" if p is not None and p < 0.001 else number(p, ".3f")
            cells[at] += [estimate(row["difference"][metric], f"+{COLUMNS[metric].spec}"), *[p_text] * headline]
        columns += [heading(metric), *["p"] * headline]
    note = (
        f"Each agent's value less {first}'s in the same market: the mean ± its 95% interval"
        f"{', and the two-sided p of the paired t-test' * headline}. Bold intervals exclude 0. None is adjusted for "
        "the number of comparisons."
    )
    note += _null_note(summary["rows"], metrics)
    if headline and any(row["p_value"][metric] is None for row in rows for metric in metrics):
        note += f" p is {UNDEFINED} where a score is, where the two never differ, or with only one market."
    return Table(name, caption, columns, cells, note, labels, frozenset(marked), terminal=headline)


def _horizon_slopes(summary: Row) -> Table:
    slopes = summary["horizon_slopes"]
    headings, labels = _labels(slopes)
    cells = [[*label, estimate(slope, ".3f")] for label, slope in zip(labels, slopes, strict=True)]
    note = "The slope of log final regret on log T, over runs of each length, ± its 95% interval."
    if any(slope["mean"] is None for slope in slopes):
        note += f" It is {UNDEFINED} where a run has no positive regret."
    caption = "Slope of regret across horizons"
    return Table("horizon_slopes", caption, [*headings, "Slope"], cells, note, len(headings), terminal=True)
