"""The page of ``cdl compare`` for a scenario."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from ...diagnostics.scores import USUAL_REASONS
from ...report.page import UNDEFINED, Entry, Page, Section, Table, estimate, null_note
from ...report.results import Results
from ...scenario.options import without_options
from ...scenario.wording import advantages, market_in_words
from ...simulation.scores import SCORES
from ...support.text import listed
from .page_figures import heading, key_title, regret_figures, regrets_nothing, sweep_figures
from .values import value_label
from .verdicts import bold_if_significant, leader, p_text

_HEADLINE = ("regret", "regret_slope", "revenue_loss", "profit", "consumer_surplus_change")
#: A merger is judged by its prices, more than by how fast its firms learn.
_MERGER_HEADLINE = ("mean_price", "units", "profit", "revenue_loss")
_TESTED = ("regret", "profit", "consumer_surplus_change")
_WITHIN_A_RUN = (
    "Slopes are within one run. For the rate of an agent that tunes itself to the horizon, "
    "vary periods."
)
_OWN_NASH = (
    "Each ownership is scored against its own Nash prices, so the change in consumer surplus does "
    "not measure a merger. Compare prices and units."
)


def build(results: Results) -> Page:
    """Who did best, the scores and their differences, and plots against T and each varied key."""
    summary = results.summary
    rows = summary["rows"]
    metrics = [name for name in SCORES if name in rows[0]]
    if not any(row["penalty"]["mean"] for row in rows):
        metrics.remove("penalty")
    headline = _MERGER_HEADLINE if _varies_owners(summary) else _HEADLINE
    further = [name for name in metrics if name not in headline]

    scores = [_scores(rows, "scores", "Scores", headline)]
    more = [_scores(rows, "more_scores", "Other metrics", further)]
    if len(summary["agents"]) > 1:
        untested = [name for name in metrics if name not in _TESTED]
        scores.append(_differences(summary, _TESTED, headline=True))
        more.append(_differences(summary, untested, headline=False))
    if summary["horizon_slopes"]:
        scores.append(_horizon_slopes(summary["horizon_slopes"]))

    sections = [Section("Scores", scores), Section("Regret against T", regret_figures(results))]
    for place, entry in enumerate(summary["vary"]):
        if len(entry["values"]) > 1:
            title = f"Against {key_title(entry['key']).lower()}"
            sections.append(Section(title, sweep_figures(summary, place, metrics)))
    sections.append(Section("Other metrics", more))
    lead = [*_winners(results), *_set_up(results)]
    return Page(f"Comparison on {summary['scenario']}", lead, sections)


def _varies_owners(summary: Entry) -> bool:
    return any(entry["key"].removeprefix("market.") == "owners" for entry in summary["vary"])


def _winners(results: Results) -> list[str]:
    """Say who has the lowest regret and the highest profit, or that the tests cannot tell."""
    agents = results.summary["agents"]
    if len(agents) == 1:
        return []
    markets = results.tables["markets"]
    starts = np.flatnonzero(np.diff(markets["setting"].to_numpy())) + 1
    sentences = []
    for metric, sign, title in (("regret", -1, "Lowest regret"), ("profit", 1, "Highest profit")):
        if any(row[metric]["mean"] is None for row in results.summary["rows"]):
            continue
        settings = np.split(sign * markets[metric].to_numpy(), starts)
        wins = Counter(leader(agents, each.reshape(len(agents), -1)) for each in settings)
        verdicts = [
            name if len(settings) == 1 else f"{name} in {count} of {len(settings)} settings"
            for name, count in wins.most_common()
        ]
        sentences.append(f"{title}: {'; '.join(verdicts)}.")
    return sentences


def _set_up(results: Results) -> list[str]:
    summary = results.summary
    lead = [f"{_seating(results)} All meet the same markets and shocks. {_sizes(summary)}"]
    if not summary["vary"]:
        lead.append(market_in_words(results.settings["scenario"]))
    if _varies_owners(summary):
        lead.append(_OWN_NASH)
    elif not summary["horizon_slopes"]:
        lead.append(_WITHIN_A_RUN)
    for entry in summary["vary"]:
        changed = entry["agents"] or summary["agents"]
        if rest := [agent for agent in summary["agents"] if agent not in changed]:
            lead.append(f"{entry['key']} changes {listed(changed)}, and not {listed(rest)}.")
    lead += _mechanisms(summary)
    return lead + advantages((row["agent"], row) for row in summary["rows"])


def _seating(results: Results) -> str:
    summary = results.summary
    if summary["firms"] == 1:
        return "Each agent is the only firm."
    if summary["self_play"]:
        return "Each agent plays itself, and is scored as the mean over seats."
    seats = "seat 0"
    if "owners" in results.settings["scenario"]["market"] or _varies_owners(summary):
        seats = "the seats of the first product's owner"
    rivals = summary["rivals"] or "each of the rivals in turn"
    return f"Each agent is scored in {seats}, against {rivals}."


def _sizes(summary: Entry) -> str:
    sizes = [
        f"{name.capitalize()}: {summary[name]:,}."
        for name in ("firms", "markets", "periods")
        if summary[name]
    ]
    if summary["seed"] is not None:
        sizes.append(f"Seed: {summary['seed']}.")
    return " ".join(sizes)


def _mechanisms(summary: Entry) -> list[str]:
    """Name the mechanism of each agent whose own name does not say it."""
    sentences = []
    for agent in summary["agents"]:
        rows = [row for row in summary["rows"] if row["agent"] == agent]
        mechanism, *others = {without_options(row["mechanism"] or "") for row in rows}
        if not others and mechanism not in agent:
            sentences.append(f"{agent} learns with the mechanism {mechanism}.")
    return sentences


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
    return Table(
        name=name,
        caption=caption,
        columns=[*labels, *headings],
        rows=[[*map(value_label, row["vary"].values()), row["agent"], *cells(row)] for row in rows],
        note=note,
        text_columns=len(labels),
        terminal=not name.startswith("more"),
    )


def _scores(rows: Sequence[Entry], name: str, caption: str, metrics: Sequence[str]) -> Table:
    def cell(row: Entry, metric: str) -> str:
        if metric == "regret" and regrets_nothing(row):
            return "0"
        return estimate(row[metric], SCORES[metric].spec)

    def cells(row: Entry) -> list[str]:
        return [cell(row, metric) for metric in metrics]

    notes = ["Means over markets ± their 95% interval."]
    notes += [f"{heading(metric)}: {SCORES[metric].meaning}." for metric in metrics]
    if "regret" in metrics:
        bases = dict.fromkeys(row.get("regret_basis") for row in rows)
        opening = "In some settings: " if len(bases) > 1 else ""
        notes += [opening + basis for basis in bases if basis]
    notes.append(_null_note(rows, metrics))
    caveats = (f"{row['agent']}: {row['caveat'].rstrip('.')}." for row in rows if row["caveat"])
    notes += dict.fromkeys(caveats)
    headings = [heading(metric) for metric in metrics]
    return _table(name, caption, headings, rows, cells, " ".join(filter(None, notes)))


def _null_note(rows: Sequence[Entry], metrics: Sequence[str]) -> str:
    """Say why some of these metrics are undefined. The oldest stored results give no reasons."""
    reasons = {}
    for metric in metrics:
        null = [row for row in rows if row[metric]["mean"] is None]
        if null:
            given = {row.get("null_reasons", USUAL_REASONS).get(metric, "") for row in null}
            reasons[metric] = ", or ".join(sorted(given - {""}))
    return null_note({metric: heading(metric) for metric in metrics}, reasons)


def _differences(summary: Entry, metrics: Sequence[str], headline: bool) -> Table:
    """Each agent's differences from the first. Only the ``headline`` table has room for p."""
    first = summary["agents"][0]
    rows = [row for row in summary["rows"] if row["agent"] != first]

    def cells(row: Entry) -> list[str]:
        texts = []
        for metric in metrics:
            p = row["p_value"][metric]
            difference = estimate(row["difference"][metric], f"+{SCORES[metric].spec}")
            texts.append(bold_if_significant(difference, p))
            if headline:
                texts.append(p_text(p))
        return texts

    headings = []
    for metric in metrics:
        headings += [heading(metric), "p"] if headline else [heading(metric)]
    with_p = ", and the two-sided p of the paired t-test" if headline else ""
    notes = [
        f"Each agent's value less {first}'s in the same market: the mean ± its 95% "
        f"interval{with_p}.",
        "Bold intervals exclude 0. None is adjusted for the number of comparisons.",
        _null_note(summary["rows"], metrics),
    ]
    if headline and any(row["p_value"][metric] is None for row in rows for metric in metrics):
        notes.append(
            f"p is {UNDEFINED} where a score is, where the two never differ, or with only one "
            "market."
        )
    name = "differences" if headline else "more_differences"
    caption = "Paired differences" if headline else "Other paired differences"
    note = " ".join(filter(None, notes))
    return _table(name, f"{caption} from {first}", headings, rows, cells, note)


def _horizon_slopes(slopes: Sequence[Entry]) -> Table:
    def cells(slope: Entry) -> list[str]:
        return [estimate(slope, ".3f")]

    note = "The slope of log final regret on log T, over runs of each length, ± its 95% interval."
    if any(slope["mean"] is None for slope in slopes):
        note += f" It is {UNDEFINED} where a run has no positive regret."
    caption = "Slope of regret across horizons"
    return _table("horizon_slopes", caption, ["Slope"], slopes, cells, note)
