"""The plots of ``cdl collusion``, with or without ``--agents``."""

from typing import Any

from ...report.plots import GREY, band, legend_below
from ...report.results import Results
from ...support.palette import COLOURS, series_style


def response(results: Results, figure: Any) -> None:
    """Prices around a forced cut."""
    axes, summary, rows = figure.add_subplot(), results.summary, results.tables["response"]
    rivals = "Its rival" if summary["firms"] == 2 else "Its rivals"
    labels = {
        "cutter": "Firm that cuts",
        "rivals": rivals,
        "rivals_without_cut": f"{rivals}, without the cut",
    }
    for index, (role, label) in enumerate(labels.items()):
        if (mine := rows["role"].to_numpy() == role).any():
            period, *prices = (
                rows[name].to_numpy()[mine] for name in ("period", "price", "ci95_low", "ci95_high")
            )
            band(axes, period, prices[0], prices[1], prices[2], index, label)
    for name, marker in ("monopoly", "^"), ("nash", "v"), ("competitive", "v"):
        if (price := summary.get(f"{name}_price", {}).get("mean")) is not None:
            axes.axhline(
                price,
                color=GREY,
                linestyle=":",
                marker=marker,
                clip_on=False,
                label=f"{name.title()} price",
            )
    axes.set(xlabel="Period (the cut is in period 1)", ylabel="Price", xticks=[0, 1, *period[5::5]])
    legend_below(axes)


def gains(results: Results, figure: Any) -> None:
    """The histogram of profit gains."""
    axes, summary = figure.add_subplot(), results.summary
    values = results.tables["markets"]["profit_gain"].drop_null().to_numpy()
    random = summary.get("random_profit_gain", {}).get("mean")
    _histogram(axes, values, "Profit gain", 1, random or 0)
    axes.axvline(summary["profit_gain"]["mean"], color="black", label="Mean")
    if published := (summary.get("published") or {}).get("profit_gain"):
        axes.axvline(published, label="Published mean", **series_style(1))
    if random is not None:
        axes.axvline(random, label="Random prices", **series_style(1))
    legend_below(axes)


def times(results: Results, figure: Any) -> None:
    """The histogram of the times to converge."""
    rows = results.tables["markets"]
    millions = rows["periods"].filter(rows["converged"]).to_numpy() / 1e6
    _histogram(figure.add_subplot(), millions, "Periods to converge, in millions")


def _histogram(axes: Any, values: Any, label: str, *marks: float) -> None:
    """The bins cover the values, 0 and any other ``marks``."""
    limits = min(values.min(), 0, *marks), max(values.max(), 0, *marks)
    axes.hist(values, bins=40, range=limits, color=COLOURS[0], edgecolor="white", linewidth=0.5)
    axes.set(xlabel=label, ylabel="Markets")
    axes.locator_params(axis="y", integer=True)
