"""The page of ``cdl train``."""

from dataclasses import replace
from functools import partial
from statistics import fmean
from typing import Any

from ...report.metrics import COLUMNS
from ...report.page import Figure, Page, Section, Table, estimate, number
from ...report.plots import band, finish
from ...report.results import Results, build_page
from ...scenario import Firm
from ...scenario.wording import advantages, firm_legend, firm_title, has_costs, market_in_words
from ..tournament.leaderboard import defined, headline_tables
from ..tournament.study import TournamentResult

_MOST_LINES = 7
_SCORES = ("revenue_loss", "regret", "profit", "mean_price", "nash_price", "penalty")
_SELF_PLAY_SCORES = (
    "profit_gain",
    "profit",
    "revenue_loss",
    "mean_price",
    "nash_price",
    "monopoly_price",
    "penalty",
)
#: {Money} is "Profit" where there are costs and "Revenue" where there are none.
_CURVES = {
    "profit_gain": "Profit gain",
    "profit": "{Money} per period",
    "relative_profit": "Profit relative to Nash",
    "revenue_loss": "{Money} loss",
    "mean_price": "Mean price",
}


def build(results: Results) -> Page:
    """The trained policy's scores, its learning curves and its set-up."""
    summary = results.summary
    lead, scores = _in_tournament(results) if "suite" in summary else _in_scenario(results)
    training = [
        Section("Learning curves", _curves(results)),
        Section("Set-up", [_setup(results.settings)]),
    ]
    title = f"{summary['algo'].upper().replace(',', ', ')} trained on {summary.get('suite') or summary['scenario']}"
    return Page(title, lead, [scores[0], *training, *scores[1:]])


def _in_tournament(results: Results) -> tuple[list[str], list[Section]]:
    summary = results.summary
    first = "One policy was trained in all the settings. Here it meets its rivals in markets unseen in training."
    for line in summary["leaderboard"]:
        if line["agent"] == summary["algo"] and line["relative_profit"]["mean"] is not None:
            profit, loss = (
                estimate(line["relative_profit"], ".1%"),
                estimate(line["revenue_loss"], ".1%"),
            )
            first += f" It earned a relative profit of {profit}, and lost {loss} of what best responses would have."
    if "seeds" not in summary:
        page = build_page(TournamentResult.of(results))
        return [first, *page.lead], list(page.sections)
    tables = headline_tables(
        summary["leaderboard"], summary["rank_by"], "", " by mean rank", terminal=True
    )
    return [first, _intervals(summary)], [Section("Results", tables)]


def _in_scenario(results: Results) -> tuple[list[str], list[Section]]:
    summary, settings = results.summary, results.settings
    seats, firms, scenario = summary["seats"], summary["firms"], settings["scenario"]
    names = {seat: firms[seat].get("name") or str(seat) for seat in seats}
    # `cdl` follows the scenario's mechanism, which need not be the paper's.
    followed = summary["cdl_firms"][seats[0]].get("mechanism") or scenario["platform"]["mechanism"]
    baseline = "cdl" if followed in ("cdl", "none") else f"cdl on {followed}"
    self_play = "untrained_firms" in summary
    show_cdl = not self_play or settings["options"]["enrolled"]

    lead = [_against_untrained(summary)] if self_play else []
    if show_cdl:
        lead += _against_cdl(results, names, baseline)
    learned = f"{firms[seats[0]]['pretraining_periods']:,} periods of pre-training"
    if len(seats) == 1:
        who = f"Firm {names[seats[0]]} had {learned}"
    else:
        how = "a policy each, with" if summary["independent"] else "one shared policy, with"
        who = f"Firms {', '.join(names.values())} had {how} {learned}"
    where = "in the same market, with shocks" if settings["fixed_market"] else "on markets"
    lead.append(
        f"{who}. The scores were measured {where} unseen in training. {market_in_words(scenario)} "
        f"Markets: {summary['markets']:,}. Periods: {summary['periods']:,}. {_intervals(summary)}"
    )
    scores = [_scores(results, "", "With the trained policy")]
    if self_play:
        scores.append(_scores(results, "untrained_", "With the untrained networks"))
    scores.append(
        replace(
            _scores(results, "cdl_", f"With {baseline} in the trained seats"), terminal=show_cdl
        )
    )
    return lead, [Section("Results", scores)]


def _against_untrained(summary: dict[str, Any]) -> str:
    if summary["profit_gain"]["mean"] is None:
        after, before = (
            number(fmean(firm["profit"]["mean"] for firm in summary[key]))
            for key in ("firms", "untrained_firms")
        )
        return (
            f"A firm earned {after} a period after training, and {before} with the untrained networks. The profit "
            "gain is undefined: it needs a Nash price, and a joint monopoly that pays more."
        )
    after, before = (
        estimate(summary[key], ".3f") for key in ("profit_gain", "untrained_profit_gain")
    )
    return (
        f"The profit gain is {after} after training, and {before} with the untrained networks. It is 0 at the Nash "
        "prices and 1 at the joint monopoly's."
    )


def _against_cdl(results: Results, names: dict[int, str], baseline: str) -> list[str]:
    summary = results.summary
    lines = [
        f"Firm {names[gain['firm']]}'s {_money(results).lower()} was {estimate(gain, '+.2%')} relative to that with "
        f"{baseline} in the trained seats."
        for gain in summary["gain_over_cdl"][:_MOST_LINES]
        if gain["mean"] is not None
    ]
    if summary.get("cdl_consumer_surplus_change", {}).get("mean") is not None:
        ours, theirs = (
            estimate(summary[f"{key}consumer_surplus_change"], "+.2%") for key in ("", "cdl_")
        )
        lines.append(
            f"Against Nash, consumer surplus changed by {ours} of spending, and with cdl by {theirs}."
        )
    return lines


def _intervals(summary: dict[str, Any]) -> str:
    if seeds := summary.get("seeds"):
        return f"Seeds: {seeds[0]} to {seeds[-1]}. Values are means over the seeds ± their 95% interval."
    return (
        f"Seed: {summary['seed']}. Values are means over markets ± their 95% interval, for this one training. "
        "--seeds gives intervals over trainings."
    )


def _money(results: Results) -> str:
    return "Profit" if has_costs(results.settings["scenario"]) else "Revenue"


def _curves(results: Results) -> list[Figure]:
    settings, rows = results.settings, results.tables["learning_curve"].to_pylist()
    measured = {row["metric"] for row in rows if row["mean"] is not None}
    shown = (
        f" The first {_MOST_LINES} trained firms are shown."
        if len(settings["seats"]) > _MOST_LINES
        else ""
    )
    shown += " Each setting has just one of the rivals." if "suite" in settings else ""
    caption = (
        f"over one episode of {settings['episode_periods']:,} periods without exploration, with 95% bands over the "
        f"{'seeds' if 'seeds' in settings else 'markets'}.{shown}"
    )
    money = (
        "Revenue" if "suite" in settings else _money(results)
    )  # a tournament's tables always say "Revenue loss"
    labels = {
        metric: label.format(Money=money) for metric, label in _CURVES.items() if metric in measured
    }
    return [
        Figure(f"learning_{metric}", f"{label} {caption}", partial(_curve, results, metric, label))
        for metric, label in labels.items()
    ]


def _scores(results: Results, prefix: str, caption: str) -> Table:
    """The table of the summary's ``firms``, ``cdl_firms`` or ``untrained_firms``, without its empty columns."""
    summary = results.summary
    firms, keys = (
        summary[f"{prefix}firms"],
        _SELF_PLAY_SCORES if "untrained_firms" in summary else _SCORES,
    )
    hidden = () if any(firm["penalty"]["mean"] for firm in firms) else ("penalty",)
    columns = {key: COLUMNS[key] for key in defined(firms, keys) if key not in hidden}
    headings = [
        "Firm",
        *(column.heading.format(Money=_money(results)) for column in columns.values()),
    ]
    rows = [
        [
            firm_title(seat, firm),
            *(estimate(firm[key], column.spec) for key, column in columns.items()),
        ]
        for seat, firm in enumerate(firms)
    ]
    rivals = [
        (firm_legend(seat, firm), firm)
        for seat, firm in enumerate(firms)
        if seat not in summary["seats"]
    ]
    note = (
        "" if prefix else " ".join([*advantages(rivals), summary.get("regret_basis") or ""]).strip()
    )
    return Table(f"{prefix}scores", caption, headings, rows, note, terminal=True)


def _setup(settings: dict[str, Any]) -> Table:
    values = {
        name: settings[name]
        for name in ("steps", "discount", "num_markets", "episode_periods", "fixed_market")
    }
    values |= settings["options"] | settings["hyperparameters"]
    rows = []
    for (
        name,
        value,
    ) in (
        values.items()
    ):  # where the algorithms differ, each has its own discount and hyperparameters
        parts = (
            {f"{name}.{key}": each for key, each in value.items()}
            if isinstance(value, dict)
            else {name: value}
        )
        rows += [[key, str(each).lower()] for key, each in parts.items()]
    if "rivals" in settings:
        rows.append(
            ["rivals", ", ".join(Firm.of(rival).display_name for rival in settings["rivals"])]
        )
    return Table("setup", "Training settings", ["Setting", "Value"], rows)


def _curve(results: Results, metric: str, label: str, figure: Any) -> None:
    summary, axes, rows = results.summary, figure.add_subplot(), results.tables["learning_curve"]
    columns = {name: rows[name].to_numpy() for name in rows.column_names}
    for seat in results.settings["seats"][:_MOST_LINES]:
        mine = (columns["metric"] == metric) & (columns["firm"] == seat)
        x, mean, low, high = (
            columns[name][mine].astype(float) for name in ("steps", "mean", "ci95_low", "ci95_high")
        )
        who = summary["algo"] if "suite" in summary else firm_legend(seat, summary["firms"][seat])
        band(axes, x, mean, low, high, seat, who)
    if metric == "revenue_loss":
        axes.set_ylim(bottom=0)
    axes.locator_params(axis="x", nbins=4)  # labels such as 1,000,000 are wide
    finish(axes, "Training steps", label, percent=metric in ("revenue_loss", "relative_profit"))
