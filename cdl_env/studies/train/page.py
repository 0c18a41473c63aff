"""The page of ``cdl train``."""

from functools import partial
from typing import Any

from ...report.page import Figure, Page, Section, Table, estimate
from ...report.plots import band, legend_below, percent_axis
from ...report.results import Results, build_page
from ...scenario import Firm
from ..tournament.study import TournamentResult

_MOST_LINES = 7
_SCORES = {
    "revenue_loss": ("Revenue loss", ".2%"),
    "profit": ("Profit per period", ".4g"),
    "mean_price": ("Mean price", ".4g"),
    "nash_price": ("Nash price", ".4g"),
}
_CURVES = {
    "profit": "Profit per period",
    "relative_profit": "Profit relative to Nash",
    "revenue_loss": "Revenue loss",
    "mean_price": "Mean price",
}


def build(results: Results) -> Page:
    """The trained policy's scores, its learning curves and its set-up."""
    summary = results.summary
    lead, scores = _in_tournament(results) if "suite" in summary else _beside_cdl(results)
    training = [Section("Learning curves", _curves(results)), Section("Set-up", [_setup(results.settings)])]
    title = f"{summary['algo'].upper()} trained on {summary.get('suite') or summary['scenario']}"
    return Page(title, lead, [scores[0], *training, *scores[1:]], results.warnings)


def _in_tournament(results: Results) -> tuple[list[str], list[Section]]:
    page = build_page(TournamentResult.of(results))
    first = "One policy was trained in all the settings. Here it meets its rivals in markets unseen in training."
    return [first, *page.lead], list(page.sections)


def _beside_cdl(results: Results) -> tuple[list[str], list[Section]]:
    summary, settings = results.summary, results.settings
    seats, firms = summary["seats"], summary["firms"]
    if len(seats) == 1:
        who = f"Firm {seats[0]} was trained."
    else:
        how = "a policy each" if summary["independent"] else "one shared policy"
        who = f"Firms {', '.join(map(str, seats))} were trained, with {how}."
    where = "in the same market, with shocks" if settings["fixed_market"] else "on markets"
    lead = [
        f"{who} Scored {where} unseen in training. Markets: {summary['markets']:,}. "
        f"Periods: {summary['periods']:,}. Seed: {summary['seed']}. Values are means over markets ± their 95% interval."
    ]
    lead += [
        f"Firm {gain['firm']}'s profit against that with cdl in the trained seats: {estimate(gain, '+.2%')}."
        for gain in summary["gain_over_cdl"][:_MOST_LINES]
    ]
    scores = [
        _scores("scores", "With the trained policy", firms),
        _scores("cdl_scores", "With cdl in the trained seats", summary["cdl_firms"]),
    ]
    return lead, [Section("Results", scores)]


def _curves(results: Results) -> list[Figure]:
    settings, measured = results.settings, set(results.tables["learning_curve"]["metric"].to_pylist())
    shown = f" The first {_MOST_LINES} trained firms are shown." if len(settings["seats"]) > _MOST_LINES else ""
    caption = f"over one episode of {settings['episode_periods']:,} periods without exploration, with 95% bands.{shown}"
    return [
        Figure(f"learning_{metric}", f"{label} {caption}", partial(_curve, results, metric))
        for metric, label in _CURVES.items()
        if metric in measured
    ]


def _scores(name: str, caption: str, firms: list[dict[str, Any]]) -> Table:
    columns = _SCORES | ({"penalty": ("Penalty", ".4g")} if any(firm["penalty"]["mean"] for firm in firms) else {})
    rows = [
        [
            f"{seat} {firm['label']}" + (" (knows demand)" if firm["clairvoyant"] else ""),
            f"{firm['pretraining_periods']:,}",
            *(estimate(firm[key], spec) for key, (_, spec) in columns.items()),
        ]
        for seat, firm in enumerate(firms)
    ]
    headings = ["Firm", "Pre-training periods", *(label for label, _ in columns.values())]
    return Table(name, caption, headings, rows, terminal=True)


def _setup(settings: dict[str, Any]) -> Table:
    values = {name: settings[name] for name in ("steps", "discount", "num_markets", "episode_periods", "fixed_market")}
    values |= settings["options"] | settings["hyperparameters"]
    rows = [[name, str(value).lower()] for name, value in values.items()]
    if "rivals" in settings:
        rows.append(["rivals", ", ".join(Firm.of(rival).label for rival in settings["rivals"])])
    return Table("setup", "Training settings", ["Setting", "Value"], rows)


def _curve(results: Results, metric: str, figure: Any) -> None:
    from matplotlib.ticker import EngFormatter

    axes, rows = figure.add_subplot(), results.tables["learning_curve"]
    columns = {name: rows[name].to_numpy() for name in rows.column_names}
    for seat in results.settings["seats"][:_MOST_LINES]:
        mine = (columns["metric"] == metric) & (columns["firm"] == seat)
        x, mean, low, high = (columns[name][mine].astype(float) for name in ("steps", "mean", "ci95_low", "ci95_high"))
        band(axes, x, mean, low, high, seat, f"{seat} {results.summary['algo']}")
    axes.set(xlabel="Training steps", ylabel=_CURVES[metric])
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    if metric == "revenue_loss":
        axes.set_ylim(bottom=0)
    if metric in ("revenue_loss", "relative_profit"):
        percent_axis(axes.yaxis)
    legend_below(axes)
