"""The plots of ``cdl collusion``, with or without ``--agents``."""

from typing import Any

from ...report.plots import GREY, band, legend_below
from ...report.results import Results
from ...support.palette import COLOURS, series_style


def response(results: Results, figure: Any) -> None:
    """Prices around a forced cut."""
    axes = figure.add_subplot()
    summary = results.summary
    rows = results.tables["response"].to_pandas()
    rivals = "Its rival" if summary["firms"] == 2 else "Its rivals"
    labels = {
        "cutter": "Firm that cuts",
        "rivals": rivals,
        "rivals_without_cut": f"{rivals}, without the cut",
    }
    for index, (role, label) in enumerate(labels.items()):
        path = rows[rows["role"] == role]
        if len(path):
            columns = path[["period", "price", "ci95_low", "ci95_high"]].to_numpy(float)
            period, mean, low, high = columns.T
            band(axes, period, mean, low, high, index, label)
    for name, marker in ("monopoly", "^"), ("nash", "v"), ("competitive", "v"):
        price = summary.get(f"{name}_price", {}).get("mean")
        if price is not None:
            style = {"color": GREY, "linestyle": ":", "marker": marker, "clip_on": False}
            axes.axhline(price, label=f"{name.title()} price", **style)
    ticks = [0, 1, *range(5, rows["period"].max() + 1, 5)]
    axes.set(xlabel="Period (the cut is in period 1)", ylabel="Price", xticks=ticks)
    legend_below(axes)


def gains(results: Results, figure: Any) -> None:
    """The histogram of profit gains."""
    axes = figure.add_subplot()
    summary = results.summary
    values = results.tables["markets"]["profit_gain"].drop_null().to_numpy()
    random = summary.get("random_profit_gain", {}).get("mean")
    published = (summary.get("published") or {}).get("profit_gain")
    _histogram(axes, values, "Profit gain", marks=(0, 1, random or 0))
    axes.axvline(summary["profit_gain"]["mean"], color="black", label="All markets")
    if published:
        axes.axvline(published, label="Published mean", **series_style(1))
    if random is not None:
        axes.axvline(random, label="Random prices", **series_style(1))
    legend_below(axes)


def times(results: Results, figure: Any) -> None:
    """The histogram of the times to converge."""
    rows = results.tables["markets"]
    millions = rows["periods"].filter(rows["converged"]).to_numpy() / 1e6
    _histogram(figure.add_subplot(), millions, "Periods to converge, in millions", marks=(0,))


def _histogram(axes: Any, values: Any, label: str, marks: tuple[float, ...]) -> None:
    """The bins cover the values and the ``marks``."""
    limits = min(values.min(), *marks), max(values.max(), *marks)
    axes.hist(values, bins=40, range=limits, color=COLOURS[0], edgecolor="white", linewidth=0.5)
    axes.set(xlabel=label, ylabel="Markets")
    axes.locator_params(axis="y", integer=True)
