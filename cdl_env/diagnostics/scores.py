"""How to read a run's scores: what regret is measured against under the market's rules, and why a score is null."""

from collections.abc import Iterable, Mapping

import numpy as np

from ..scenario import Scenario
from ..simulation.draws import draw_markets, noise_sd
from ..support.arrays import Floats
from ..support.text import listed

#: Why a score can be null in any market. Each reason completes the sentence "It is null where ...".
USUAL_REASONS = {
    "revenue_loss": "even best responses would have earned nothing",
    "revenue_difference": "a firm earns nothing at the Nash prices",
    "net_revenue_difference": "a firm earns nothing at the Nash prices",
    "profit_gain": "joint monopoly would pay a firm no more than Nash",
    "nash_distance": "the Nash price is 0",
    "consumer_surplus_change": "customers spend nothing at the Nash prices",
    "regret_slope": "there is no positive regret to fit, or too few periods",
}
_NEED_BEST_RESPONSES = ("regret", "revenue_loss", "regret_slope")


def null_reasons(scenario: Scenario, null: Iterable[str], lacks_nash: bool) -> dict[str, str]:
    """Give a reason for each of the scores that are ``null`` in some market.

    Args:
        lacks_nash: Whether some market has no Nash price.
    """
    spec, null = scenario.market, list(null)
    no_regret, no_nash = None, "no Nash price was found" if lacks_nash else None
    if "regret" in null:
        unfinished = spec.stock is not None and scenario.periods < spec.stock.season
        no_regret = no_nash = (
            "no selling season is finished" if unfinished else "a rule has no method long_run"
        )
    if spec.stock is not None:
        no_nash = "stock is limited, because the best price then changes through the season"
    reasons = {name: no_regret if name in _NEED_BEST_RESPONSES else no_nash for name in null}
    if spec.cheapest_share and "consumer_surplus_change" in reasons:
        reasons["consumer_surplus_change"] = "demand jumps to the cheapest seller"
    return {
        name: reason or USUAL_REASONS.get(name, "it has no value")
        for name, reason in reasons.items()
    }


def left_out_warnings(scores: Mapping[str, Floats]) -> list[str]:
    """Warn of means that leave some markets out. ``scores`` are ``[markets, ...]``, with NaN where one is null."""
    null = {name: np.isnan(values) for name, values in scores.items()}
    if not (
        partly := [
            name for name, where in null.items() if (where.any(axis=0) & ~where.all(axis=0)).any()
        ]
    ):
        return []
    most = max(null[name].sum(axis=0).max() for name in partly)
    return [
        f"The means of {listed(partly)} leave out up to {most:,} of the markets, in which they are undefined."
    ]


def regret_basis(scenario: Scenario) -> str | None:
    """Say what regret is measured against, if the market's rules make that more than a period's best response."""
    spec, market, sentences = scenario.market, draw_markets(scenario, np.arange(1)), []
    if not market.has_benchmarks:
        return None
    noisy = noise_sd(scenario, market).any()
    if market.stock is not None and market.stock.exact:
        sentences.append(
            "Regret and loss are measured by season, against the most that the firm could expect to earn from its "
            "stock, which a dynamic programme gives."
        )
    elif market.stock is not None:
        sentences.append(
            "Regret and loss are measured by season, against the most that a firm could earn from its stock, at its "
            "rivals' prices, if its sales always equalled mean demand."
        )
        if noisy or spec.price_step is not None or spec.cheapest_share:
            sentences.append(
                "That is only an upper bound here, so even the best policy may show some regret."
            )
    if market.stock is not None and noisy:
        sentences.append("Scores use realised sales, so luck can make regret negative.")
    if np.max(spec.reprice_every or 1) > 1:
        sentences.append(
            "Regret is a bound, because it is measured as if a firm could change its price every period."
        )
    if spec.reference is not None or market.own_long_run:
        sentences.append(
            "Best responses and Nash prices are those of long-run demand, as if prices were held for ever. A firm can "
            "beat them for a while, so regret can be negative."
        )
    return " ".join(sentences) or None
