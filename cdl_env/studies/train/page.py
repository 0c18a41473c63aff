"""The page of ``cdl train``."""

from dataclasses import replace
from functools import partial
from statistics import fmean
from typing import Any

from ...report.page import Figure, Page, Section, Table, estimate, number
from ...report.plots import band, finish
from ...report.results import Results, build_page
from ...scenario import Firm
from ...scenario.wording import advantages, firm_legend, firm_title, has_costs, market_in_words
from ...simulation.scores import SCORES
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
    lead, sections = _in_tournament(results) if "suite" in summary else _in_scenario(results)
    headline, *details = sections
    curves = Section("Learning curves", _curves(results))
    setup = Section("Set-up", [_setup(results.settings)])
    algorithms = summary["algo"].upper().replace(",", ", ")
    title = f"{algorithms} trained on {summary.get('suite') or summary['scenario']}"
    return Page(title, lead, [headline, curves, setup, *details])


def _in_tournament(results: Results) -> tuple[list[str], list[Section]]:
    summary = results.summary
    first = (
        "One policy was trained across the suite. Here it meets its rivals in markets unseen in "
        "training."
    )
    for line in summary["leaderboard"]:
        if line["agent"] == summary["algo"] and line["relative_profit"]["mean"] is not None:
            profit = estimate(line["relative_profit"], ".1%")
            loss = estimate(line["revenue_loss"], ".1%")
            first += (
                f" It earned a relative profit of {profit}, and lost {loss} of what best responses "
                "would have."
            )
    if "seeds" not in summary:
        page = build_page(TournamentResult.of(results))
        return [first, *page.lead], list(page.sections)
    tables = headline_tables(
        summary["leaderboard"], summary["rank_by"], "", " by mean rank", terminal=True
    )
    return [first, _intervals(summary)], [Section("Results", tables)]


def _in_scenario(results: Results) -> tuple[list[str], list[Section]]:
    summary = results.summary
    names = {seat: summary["firms"][seat].get("name") or str(seat) for seat in summary["seats"]}
    baseline = _baseline(results)
    self_play = "untrained_firms" in summary
    show_cdl = not self_play or results.settings["options"]["enrolled"]
    lead = []
    tables = [_scores(results, "", "With the trained policy")]
    if self_play:
        lead.append(_against_untrained(summary))
        tables.append(_scores(results, "untrained_", "With the untrained networks"))
    if show_cdl:
        lead += _against_cdl(results, names, baseline)
    lead.append(_method(results, names))
    with_cdl = _scores(results, "cdl_", f"With {baseline} in the trained seats")
    tables.append(replace(with_cdl, terminal=show_cdl))
    return lead, [Section("Results", tables)]


def _baseline(results: Results) -> str:
    """What to call ``cdl``. It follows the scenario's mechanism, which need not be the paper's."""
    summary = results.summary
    own = summary["cdl_firms"][summary["seats"][0]].get("mechanism")
    followed = own or results.settings["scenario"]["platform"]["mechanism"]
    return "cdl" if followed in ("cdl", "none") else f"cdl on {followed}"


def _method(results: Results, names: dict[int, str]) -> str:
    """Who was trained for how long, and where they were scored."""
    summary, settings = results.summary, results.settings
    listed = ", ".join(names.values())
    periods = summary["firms"][summary["seats"][0]]["pretraining_periods"]
    if len(names) == 1:
        who = f"Firm {listed} had"
    elif summary["independent"]:
        who = f"Firms {listed} had a policy each, with"
    else:
        who = f"Firms {listed} had one shared policy, with"
    where = "in the same market, with shocks" if settings["fixed_market"] else "on markets"
    return (
        f"{who} {periods:,} periods of pre-training. The scores were measured {where} unseen in "
        f"training. {market_in_words(settings['scenario'])} Markets: {summary['markets']:,}. "
        f"Periods: {summary['periods']:,}. {_intervals(summary)}"
    )


def _against_untrained(summary: dict[str, Any]) -> str:
    if summary["profit_gain"]["mean"] is None:
        after = number(fmean(firm["profit"]["mean"] for firm in summary["firms"]))
        before = number(fmean(firm["profit"]["mean"] for firm in summary["untrained_firms"]))
        return (
            f"A firm earned {after} a period after training, and {before} with the untrained "
            "networks. The profit gain is undefined: it needs a Nash price, and a joint monopoly "
            "that pays more."
        )
    after = estimate(summary["profit_gain"], ".3f")
    before = estimate(summary["untrained_profit_gain"], ".3f")
    return (
        f"The profit gain is {after} after training, and {before} with the untrained networks. It "
        "is 0 at the Nash prices and 1 at the joint monopoly's."
    )


def _against_cdl(results: Results, names: dict[int, str], baseline: str) -> list[str]:
    summary = results.summary
    whose = "'s owner's" if summary.get("owners") else "'s"
    lines = [
        f"Firm {names[gain['firm']]}{whose} {_money(results).lower()} was {estimate(gain, '+.2%')} "
        f"relative to that with {baseline} in the trained seats."
        for gain in summary["gain_over_cdl"][:_MOST_LINES]
        if gain["mean"] is not None
    ]
    if summary.get("cdl_consumer_surplus_change", {}).get("mean") is not None:
        ours = estimate(summary["consumer_surplus_change"], "+.2%")
        theirs = estimate(summary["cdl_consumer_surplus_change"], "+.2%")
        lines.append(
            f"Against Nash, consumer surplus changed by {ours} of spending, and with cdl by "
            f"{theirs}."
        )
    return lines


def _intervals(summary: dict[str, Any]) -> str:
    if seeds := summary.get("seeds"):
        return (
            f"Seeds: {seeds[0]} to {seeds[-1]}. Values are means over the seeds ± their 95% "
            "interval."
        )
    return (
        f"Seed: {summary['seed']}. Values are means over markets ± their 95% interval, for this "
        "one training. --seeds gives intervals over trainings."
    )


def _money(results: Results) -> str:
    return "Profit" if has_costs(results.settings["scenario"]) else "Revenue"


def _curves(results: Results) -> list[Figure]:
    settings = results.settings
    points = results.tables["learning_curve"].to_pylist()
    measured = {point["metric"] for point in points if point["mean"] is not None}
    sample = "seeds" if "seeds" in settings else "markets"
    caption = (
        f"over one episode of {settings['episode_periods']:,} periods without exploration, with "
        f"95% bands over the {sample}."
    )
    if "suite" in settings:
        caption += " Each setting has just one of the rivals."
    # A tournament's tables always say "Revenue loss".
    money = "Revenue" if "suite" in settings else _money(results)
    figures = []
    for metric, heading in _CURVES.items():
        if metric in measured:
            label = heading.format(Money=money)
            draw = partial(_curve, results, metric, label)
            figures.append(Figure(f"learning_{metric}", f"{label} {caption}", draw))
    return figures


def _scores(results: Results, prefix: str, caption: str) -> Table:
    """The table of ``firms``, ``cdl_firms`` or ``untrained_firms``, without its empty columns."""
    summary = results.summary
    firms = summary[f"{prefix}firms"]
    keys = list(defined(firms, _SELF_PLAY_SCORES if "untrained_firms" in summary else _SCORES))
    if not any(firm["penalty"]["mean"] for firm in firms):
        keys = [key for key in keys if key != "penalty"]
    headings = [SCORES[key].heading.format(Money=_money(results)) for key in keys]
    rows = [
        [firm_title(seat, firm), *(estimate(firm[key], SCORES[key].spec) for key in keys)]
        for seat, firm in enumerate(firms)
    ]
    note = "" if prefix else _note(summary)
    return Table(f"{prefix}scores", caption, ["Firm", *headings], rows, note, terminal=True)


def _note(summary: dict[str, Any]) -> str:
    """What the rivals knew beforehand, and what regret is measured against."""
    rivals = [
        (firm_legend(seat, firm), firm)
        for seat, firm in enumerate(summary["firms"])
        if seat not in summary["seats"]
    ]
    return " ".join([*advantages(rivals), summary.get("regret_basis") or ""]).strip()


def _setup(settings: dict[str, Any]) -> Table:
    names = "steps", "discount", "num_markets", "episode_periods", "fixed_market"
    values = {name: settings[name] for name in names}
    values |= settings["options"] | settings["hyperparameters"]
    rows = []
    for name, value in values.items():
        if isinstance(value, dict):  # where the algorithms differ, each has its own
            rows += [[f"{name}.{key}", str(each).lower()] for key, each in value.items()]
        else:
            rows.append([name, str(value).lower()])
    if "rivals" in settings:
        rows.append(
            ["rivals", ", ".join(Firm.of(rival).display_name for rival in settings["rivals"])]
        )
    return Table("setup", "Training settings", ["Setting", "Value"], rows)


def _curve(results: Results, metric: str, label: str, figure: Any) -> None:
    summary = results.summary
    axes = figure.add_subplot()
    rows = results.tables["learning_curve"]
    columns = {name: rows[name].to_numpy() for name in rows.column_names}
    for seat in results.settings["seats"]:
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
