"""The page of ``cdl compare``."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from ...diagnostics.scores import USUAL_REASONS
from ...harness.statistics import Estimate
from ...report.metrics import COLUMNS
from ...report.page import (
    UNDEFINED,
    Entry,
    Marked,
    Page,
    Section,
    Table,
    estimate,
    null_note,
    number,
)
from ...report.results import Results
from ...scenario.options import without_options
from ...scenario.wording import advantages, market_in_words
from ...support.arrays import Floats
from ...support.text import listed
from .grid import value_label
from .page_figures import heading, key_title, regret_figures, regrets_nothing, sweep_figures

_HEADLINE = ("regret", "regret_slope", "revenue_loss", "profit", "consumer_surplus_change")
_TESTED = ("regret", "profit", "consumer_surplus_change")
_WITHIN_A_RUN = "Slopes are within one run. For the rate of an agent that tunes itself to the horizon, vary periods."


def build(results: Results) -> Page:
    """Who did best, the scores and their paired differences, regret against T, and each metric against each key."""
    summary = results.summary
    rows, first = summary["rows"], summary["agents"][0]
    unused = () if any(row["penalty"]["mean"] for row in rows) else ("penalty",)
    metrics = [name for name in COLUMNS if name in rows[0] and name not in unused]
    further = [name for name in metrics if name not in _HEADLINE]
    scores = [_scores(rows, "scores", "Scores", _HEADLINE)]
    more = [_scores(rows, "more_scores", "Other metrics", further)]
    if len(summary["agents"]) > 1:
        untested = [name for name in metrics if name not in _TESTED]
        scores.append(
            _differences(summary, "differences", f"Paired differences from {first}", _TESTED)
        )
        more.append(
            _differences(
                summary, "more_differences", f"Other paired differences from {first}", untested
            )
        )
    if summary["horizon_slopes"]:
        scores.append(_horizon_slopes(summary["horizon_slopes"]))
    sections = [Section("Scores", scores), Section("Regret against T", regret_figures(results))]
    sections += [
        Section(
            f"Against {key_title(entry['key']).lower()}", sweep_figures(summary, place, metrics)
        )
        for place, entry in enumerate(summary["vary"])
        if len(entry["values"]) > 1
    ]
    sections.append(Section("Other metrics", more))
    return Page(
        f"Comparison on {summary['scenario']}", [*_winners(results), *_set_up(results)], sections
    )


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
        sentences.append(
            f"{best}: {'; '.join(name + where.format(count) for name, count in wins.most_common())}."
        )
    return sentences


def _leader(agents: Sequence[str], scores: Floats) -> str:
    """Name the agent that is significantly better than all others. ``scores`` is ``[agents, markets]``."""
    best = int(scores.mean(axis=1).argmax())
    lows = [Estimate.of(scores[best] - other).ci95[0] for other in np.delete(scores, best, axis=0)]
    rounding = 1e-9 * np.abs(scores).mean()
    return (
        agents[best]
        if all(low is not None and low > rounding for low in lows)
        else "too close to call"
    )


def _set_up(results: Results) -> list[str]:
    summary = results.summary
    if summary["self_play"]:
        seats = "Each agent plays itself, and is scored as the mean over seats."
    else:
        seats = f"Each agent is scored in seat 0, against {summary['rivals'] or 'each of the rivals in turn'}."
    seats = "Each agent is the only firm." if summary["firms"] == 1 else seats
    sizes = [
        f"{name.capitalize()}: {summary[name]:,}."
        for name in ("firms", "markets", "periods")
        if summary[name]
    ]
    sizes += [] if summary["seed"] is None else [f"Seed: {summary['seed']}."]
    lead = [f"{seats} All meet the same markets and shocks. {' '.join(sizes)}"]
    lead += [] if summary["vary"] else [market_in_words(results.settings["scenario"])]
    lead += [] if summary["horizon_slopes"] else [_WITHIN_A_RUN]
    for entry in summary["vary"]:
        if entry["agents"] and (
            rest := [agent for agent in summary["agents"] if agent not in entry["agents"]]
        ):
            lead.append(
                f"{entry['key']} changes {listed(entry['agents'])}, and not {listed(rest)}."
            )
    for agent in summary["agents"]:
        followed = {
            without_options(row["mechanism"] or "")
            for row in summary["rows"]
            if row["agent"] == agent
        }
        if len(followed) == 1 and (mechanism := followed.pop()) not in agent:
            lead.append(f"{agent} learns with the mechanism {mechanism}.")
    return lead + advantages((row["agent"], row) for row in summary["rows"])


def _table(
    name: str,
    caption: str,
    headings: Sequence[str],
    rows: Sequence[Entry],
    cells: Callable[[Entry], list[str]],
    note: str,
) -> Table:
    """A table whose first columns say which setting and agent each row is."""
    labels = [*rows[0]["vary"], "Agent"]
    lines = [[*map(value_label, row["vary"].values()), row["agent"], *cells(row)] for row in rows]
    return Table(
        name,
        caption,
        [*labels, *headings],
        lines,
        note,
        len(labels),
        terminal=not name.startswith("more"),
    )


def _scores(rows: Sequence[Entry], name: str, caption: str, metrics: Sequence[str]) -> Table:
    def cells(row: Entry) -> list[str]:
        zero = "regret" if regrets_nothing(row) else None
        return [
            "0" if metric == zero else estimate(row[metric], COLUMNS[metric].spec)
            for metric in metrics
        ]

    note = "Means over markets ± their 95% interval."
    note += "".join(f" {heading(metric)}: {COLUMNS[metric].meaning}." for metric in metrics)
    bases = dict.fromkeys(row.get("regret_basis") for row in rows) if "regret" in metrics else {}
    note += "".join(
        f" {'In some settings: ' * (len(bases) > 1)}{basis}" for basis in bases if basis
    )
    note += _null_note(rows, metrics)
    note += "".join(
        dict.fromkeys(
            f" {row['agent']}: {row['caveat'].rstrip('.')}." for row in rows if row["caveat"]
        )
    )
    return _table(name, caption, list(map(heading, metrics)), rows, cells, note)


def _null_note(rows: Sequence[Entry], metrics: Sequence[str]) -> str:
    """Say why some of these metrics are undefined. Results stored by an older release have no reasons of their own."""
    reasons = {
        metric: ", or ".join(
            sorted({row.get("null_reasons", USUAL_REASONS).get(metric, "") for row in null} - {""})
        )
        for metric in metrics
        if (null := [row for row in rows if row[metric]["mean"] is None])
    }
    return f" {null_note({metric: heading(metric) for metric in metrics}, reasons)}".rstrip()


def _differences(summary: Entry, name: str, caption: str, metrics: Sequence[str]) -> Table:
    headline, first = name == "differences", summary["agents"][0]
    rows = [row for row in summary["rows"] if row["agent"] != first]

    def cells(row: Entry) -> list[str]:
        texts = []
        for metric in metrics:
            p, text = (
                row["p_value"][metric],
                estimate(row["difference"][metric], f"+{COLUMNS[metric].spec}"),
            )
            texts += [Marked(text) if p is not None and p < 0.05 else text]
            texts += ["<0.001" if p is not None and p < 0.001 else number(p, ".3f")] * headline
        return texts

    note = (
        f"Each agent's value less {first}'s in the same market: the mean ± its 95% interval"
        f"{', and the two-sided p of the paired t-test' * headline}. Bold intervals exclude 0. None is adjusted for "
        "the number of comparisons."
    )
    note += _null_note(summary["rows"], metrics)
    if headline and any(row["p_value"][metric] is None for row in rows for metric in metrics):
        note += f" p is {UNDEFINED} where a score is, where the two never differ, or with only one market."
    headings = [text for metric in metrics for text in [heading(metric), *["p"] * headline]]
    return _table(name, caption, headings, rows, cells, note)


def _horizon_slopes(slopes: Sequence[Entry]) -> Table:
    note = "The slope of log final regret on log T, over runs of each length, ± its 95% interval."
    if any(slope["mean"] is None for slope in slopes):
        note += f" It is {UNDEFINED} where a run has no positive regret."
    caption = "Slope of regret across horizons"
    return _table(
        "horizon_slopes", caption, ["Slope"], slopes, lambda slope: [estimate(slope, ".3f")], note
    )
