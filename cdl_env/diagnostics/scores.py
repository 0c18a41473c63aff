"""How to read a run's scores: what regret is measured against, and why a score is null."""

from collections.abc import Iterable, Mapping

import numpy as np

from ..market import Market
from ..scenario import Scenario
from ..simulation.draws import draw_markets, noise_sd
from ..support.arrays import Floats, Ints
from ..support.text import listed
from .markets import firms_named

#: Why a score can be null in any market. Each reason completes "It is null where ...".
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
#: A market is an outlier if its loss is this many times the median.
_OUTLIER = 10
#: Outliers are few if they are at most this share of the markets.
_FEW = 0.25
#: A smaller mean loss is not worth a warning, and may be rounding.
_LEAST_LOSS = 1e-5


def null_reasons(scenario: Scenario, null: Iterable[str], lacks_nash: bool) -> dict[str, str]:
    """Give a reason for each of the scores that are ``null`` in some market.

    Args:
        lacks_nash: Whether some market has no Nash price.
    """
    spec = scenario.market
    null = list(null)
    no_regret = None
    no_nash = "no Nash price was found" if lacks_nash else None
    if "regret" in null:
        no_regret = draw_markets(scenario, np.arange(1)).no_benchmarks_reason
        if no_regret is None and spec.stock is not None:
            no_regret = "no selling season is finished"
        no_nash = no_regret or no_nash
    if spec.stock is not None:
        no_nash = "stock is limited, because the best price then changes through the season"
    reasons = {}
    for name in null:
        cause = no_regret if name in _NEED_BEST_RESPONSES else no_nash
        reasons[name] = cause or USUAL_REASONS.get(name, "it has no value")
    if spec.cheapest_share and "consumer_surplus_change" in reasons:
        reasons["consumer_surplus_change"] = "demand jumps to the cheapest seller"
    return reasons


def left_out_warnings(scores: Mapping[str, Floats]) -> list[str]:
    """Warn of means that leave some markets out. ``scores`` are ``[markets, ...]``, NaN if null."""
    left_out = {}
    for name, values in scores.items():
        counts = np.isnan(values).sum(axis=0)
        if np.any((counts > 0) & (counts < len(values))):
            left_out[name] = counts.max()
    if not left_out:
        return []
    return [
        f"The means of {listed(list(left_out))} leave out up to {max(left_out.values()):,} of the "
        "markets, in which they are undefined."
    ]


def outlier_warnings(scenario: Scenario, loss: Floats) -> list[str]:
    """Warn where a few markets make up most of a firm's mean ``loss``, ``[markets, firms]``."""
    outliers = {seat: _outliers(loss[:, seat]) for seat in range(loss.shape[1])}
    seats = [seat for seat, markets in outliers.items() if len(markets)]
    if not seats:
        return []
    worst = max(seats, key=lambda seat: np.nanmean(loss[:, seat]))
    losses = loss[:, worst]
    markets = outliers[worst]
    share = losses[markets].sum() / losses[losses > 0].sum()
    return [
        f"A few markets make up most of the mean loss of {firms_named(scenario, seats)}. For "
        f"{firms_named(scenario, [worst])}, {share:.0%} of it comes from {len(markets):,} of the "
        f"{len(losses):,} markets: the mean is {np.nanmean(losses):.3%}, and the median "
        f"{np.nanmedian(losses):.3%}. The interval may be too narrow, so play more markets, and "
        f"look at market {np.nanargmax(losses)} in the table markets."
    ]


def _outliers(losses: Floats) -> Ints:
    """The markets far above the median, if they are few and hold most of the loss; or else none."""
    known = np.maximum(losses[~np.isnan(losses)], 0.0)
    none = np.zeros(0, np.int64)
    if not len(known) or known.mean() < _LEAST_LOSS:
        return none
    far = np.flatnonzero(losses > _OUTLIER * np.median(known))
    few = len(far) <= _FEW * len(known)
    return far if few and losses[far].sum() > known.sum() / 2 else none


def regret_basis(scenario: Scenario) -> str | None:
    """Say what regret is measured against, if that is more than a period's best response."""
    spec = scenario.market
    market = draw_markets(scenario, np.arange(1))
    if not market.has_benchmarks:
        return None
    sentences = []
    if market.stock is not None:
        sentences += _basis_under_stock(market, noisy=bool(noise_sd(scenario, market).any()))
    if np.max(spec.reprice_every or 1) > 1:
        sentences.append(
            "Regret is a bound, because it is measured as if a firm could change its price every "
            "period."
        )
    if spec.reference is not None or market.own_long_run:
        sentences.append(
            "Best responses and Nash prices are those of long-run demand, as if prices were held "
            "for ever. A firm can beat them for a while, so regret can be negative."
        )
    return " ".join(sentences) or None


def _basis_under_stock(market: Market, noisy: bool) -> list[str]:
    assert market.stock is not None
    if market.stock.exact:
        sentences = [
            "Regret and loss are measured by season, against the most that the firm could expect "
            "to earn from its stock, which a dynamic programme gives."
        ]
    else:
        sentences = [
            "Regret and loss are measured by season, against the most that a firm could earn from "
            "its stock, at its rivals' prices, if its sales always equalled mean demand."
        ]
        if noisy or market.price_step is not None or market.cheapest_share:
            sentences.append(
                "That is only an upper bound here, so even the best policy may show some regret."
            )
    if noisy:
        sentences.append("Scores use realised sales, so luck can make regret negative.")
    return sentences
