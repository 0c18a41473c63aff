"""The page of ``cdl train``."""

from functools import partial
from typing import Any

from ...report.page import Figure, Page, Section, Table, estimate
from ...report.plots import band, legend_below, percent_axis
from ...report.results import Results, build_page
from ...scenario import Firm
from ...scenario.wording import firm_title, has_costs, market_in_words
from ..run.page import COLUMNS
from ..tournament.study import TournamentResult

_MOST_LINES = 7
_SCORES = ("revenue_loss", "regret", "profit", "mean_price", "nash_price", "penalty")
#: {Money} is "Profit" where there are costs and "Revenue" where there are none.
_CURVES = {
    "profit": "{Money} per period",
    "relative_profit": "Profit relative to Nash",
    "revenue_loss": "{Money} loss",
    "mean_price": "Mean price",
}


def build(results: Results) -> Page:
    """The trained policy's scores, its learning curves and its set-up."""
    summary = results.summary
    lead, scores = _in_tournament(results) if "suite" in summary else _beside_cdl(results)
    training = [Section("Learning curves", _curves(results)), Section("Set-up", [_setup(results.settings)])]
    title = f"{summary['algo'].upper()} trained on {summary.get('suite') or summary['scenario']}"
    return Page(title, lead, [scores[0], *training, *scores[1:]])


def _in_tournament(results: Results) -> tuple[list[str], list[Section]]:
    page = build_page(TournamentResult.of(results))
    first = "One policy was trained in all the settings. Here it meets its rivals in markets unseen in training."
    for line in results.summary["leaderboard"]:
        if line["agent"] == results.summary["algo"]:
            profit, loss = estimate(line["relative_profit"], ".1%"), estimate(line["revenue_loss"], ".1%")
            first += f" It earned {profit} of Nash profit, and lost {loss} of what best responses would have."
    return [first, *page.lead], list(page.sections)


def _beside_cdl(results: Results) -> tuple[list[str], list[Section]]:
    summary, settings = results.summary, results.settings
    seats, firms, scenario = summary["seats"], summary["firms"], settings["scenario"]
    names = {seat: firms[seat].get("name") or str(seat) for seat in seats}
    # `cdl` follows the scenario's mechanism, which need not be the paper's.
    followed = summary["cdl_firms"][seats[0]].get("mechanism") or scenario["platform"]["mechanism"]
    baseline = "cdl" if followed in ("cdl", "none") else f"cdl on {followed}"
    lead = [
        f"Firm {names[gain['firm']]}'s {_money(results).lower()} against that with {baseline} in the trained seats: "
        f"{estimate(gain, '+.2%')}."
        for gain in summary["gain_over_cdl"][:_MOST_LINES]
    ]
    if "cdl_consumer_surplus_change" in summary:
        ours, theirs = (estimate(summary[f"{key}consumer_surplus_change"], "+.2%") for key in ("", "cdl_"))
        lead.append(f"Against Nash, consumer surplus changed by {ours} of spending, and with cdl by {theirs}.")
    learned = f"{firms[seats[0]]['pretraining_periods']:,} periods of pre-training"
    if len(seats) == 1:
        who = f"Firm {names[seats[0]]} had {learned}"
    else:
        how = "a policy each, with" if summary["independent"] else "one shared policy, with"
        who = f"Firms {', '.join(names.values())} had {how} {learned}"
    where = "in the same market, with shocks" if settings["fixed_market"] else "on markets"
    lead.append(
        f"{who}. Scored {where} unseen in training. {market_in_words(scenario)} Markets: {summary['markets']:,}. "
        f"Periods: {summary['periods']:,}. Seed: {summary['seed']}. Values are means over markets ± their 95% interval."
    )
    scores = [
        _scores("scores", "With the trained policy", firms, _money(results), seats),
        _scores("cdl_scores", f"With {baseline} in the trained seats", summary["cdl_firms"], _money(results), seats),
    ]
    return lead, [Section("Results", scores)]


def _money(results: Results) -> str:
    return "Profit" if has_costs(results.settings["scenario"]) else "Revenue"


def _curves(results: Results) -> list[Figure]:
    settings, measured = results.settings, set(results.tables["learning_curve"]["metric"].to_pylist())
    shown = f" The first {_MOST_LINES} trained firms are shown." if len(settings["seats"]) > _MOST_LINES else ""
    shown += " Each setting has just one of the rivals." if "suite" in settings else ""
    caption = f"over one episode of {settings['episode_periods']:,} periods without exploration, with 95% bands.{shown}"
    money = "Revenue" if "suite" in settings else _money(results)  # a tournament's tables always say "Revenue loss"
    labels = {metric: label.format(Money=money) for metric, label in _CURVES.items() if metric in measured}
    return [
        Figure(f"learning_{metric}", f"{label} {caption}", partial(_curve, results, metric, label))
        for metric, label in labels.items()
    ]


def _scores(name: str, caption: str, firms: list[dict[str, Any]], money: str, trained: list[int]) -> Table:
    hidden = () if any(firm["penalty"]["mean"] for firm in firms) else ("penalty",)
    columns = {key: COLUMNS[key] for key in _SCORES if key in firms[0] and key not in hidden}
    rows = [
        [
            firm_title(seat, firm) + (" (knows demand)" if firm["clairvoyant"] else ""),
            *(estimate(firm[key], spec) for key, (_, spec) in columns.items()),
        ]
        for seat, firm in enumerate(firms)
    ]
    note = " ".join(
        f"Firm {firm.get('name') or seat} had {firm['pretraining_periods']:,} periods of pre-training."
        for seat, firm in enumerate(firms)
        if firm["pretraining_periods"] and seat not in trained
    )
    headings = ["Firm", *(label.format(Money=money) for label, _ in columns.values())]
    return Table(name, caption, headings, rows, note, terminal=True)


def _setup(settings: dict[str, Any]) -> Table:
    values = {name: settings[name] for name in ("steps", "discount", "num_markets", "episode_periods", "fixed_market")}
    values |= settings["options"] | settings["hyperparameters"]
    rows = [[name, str(value).lower()] for name, value in values.items()]
    if "rivals" in settings:
        rows.append(["rivals", ", ".join(Firm.of(rival).label for rival in settings["rivals"])])
    return Table("setup", "Training settings", ["Setting", "Value"], rows)


def _who(summary: dict[str, Any], seat: int) -> str:
    if "suite" in summary:
        return summary["algo"]
    firm = summary["firms"][seat]
    return f"Firm {firm.get('name') or seat} ({firm['label']})"


def _curve(results: Results, metric: str, label: str, figure: Any) -> None:
    from matplotlib.ticker import EngFormatter

    axes, rows = figure.add_subplot(), results.tables["learning_curve"]
    columns = {name: rows[name].to_numpy() for name in rows.column_names}
    for seat in results.settings["seats"][:_MOST_LINES]:
        mine = (columns["metric"] == metric) & (columns["firm"] == seat)
        x, mean, low, high = (columns[name][mine].astype(float) for name in ("steps", "mean", "ci95_low", "ci95_high"))
        band(axes, x, mean, low, high, seat, _who(results.summary, seat))
    axes.set(xlabel="Training steps", ylabel=label)
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    if metric == "revenue_loss":
        axes.set_ylim(bottom=0)
    if metric in ("revenue_loss", "relative_profit"):
        percent_axis(axes.yaxis)
    legend_below(axes)
