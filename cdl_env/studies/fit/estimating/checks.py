"""Warnings about the estimates and the fitted market. Each names its remedy."""

from collections.abc import Iterator

import numpy as np
from scipy.special import fdtrc

from ....support.arrays import Bools, Floats
from ..wording import flag, listed
from .choice import Choice
from .market import RANGE_MARGIN, FittedMarket
from .regression import Model
from .uncertainty import Estimates, noise

ENDOGENEITY = (
    "Prices that were set in answer to demand, as for a season, a promotion or a shortage, bias these estimates, and "
    "the intervals do not allow for it. Only a log of price experiments is free of this."
)
NO_MARKET = "The log cannot support a market: no product can be a firm, so there is no scenario."
#: Why a product is not a firm.
HELD = {
    "asked": "it was named in --hold",
    "constant": "its price never changes within a store",
    "tied": "its price moves exactly together with other prices, a control or time",
    "upward": "its demand slopes up, as estimated",
    "high_cost": "its cost is above every price (is that the cost of one unit?)",
    "no_equilibrium": "the market has no equilibrium in which it sells",
}
_LEAST_SPREAD = 0.02  # of the price
_LEAST_OWN_VARIANCE = 0.1  # the share of a price's variance that is its own
_FEW_PERIODS = 4
_MOST_NOISE = 2.5  # a coefficient of variation
_OFTEN = 0.25  # of the draws
_FALSE_ALARMS = 1e-4  # for each product and effect of time


def fit_warnings(estimates: Estimates, choice: Choice, market: FittedMarket) -> list[str]:
    """Return the warnings about the fit, with the most serious first."""
    names, found = np.array(estimates.model.panel.names, object), []
    for reason, text in HELD.items():
        if reason != "asked" and (held := list(names[market.held == reason])):
            each = "Each of " if len(held) > 1 else ""
            found.append(
                f"{each}{listed(held)} is held fixed, and is not a firm in the scenario, because {text}."
            )
    found += _about_the_model(estimates, choice, market)
    for which, text in _about_firms(estimates, market):
        if affected := list(names[which & market.firms]):
            offer = f"To hold {'them' if len(affected) > 1 else 'it'} fixed, add {flag('hold', *affected)}."
            found.append(
                text.format(listed(affected))
                + (f" {offer}" if len(affected) < market.firms.sum() else "")
            )
    return found


def time_warnings(loglog: Model) -> Iterator[str]:
    """Test each product's residuals, averaged by period, for a trend and for seasons."""
    panel, found = loglog.panel, dict[str, list[str]]()
    ones = np.ones(len(panel.period))
    for product, name in enumerate([] if panel.period_levels else panel.names):
        equation = loglog.equation(product)
        sums = panel.by_period(np.column_stack([equation.residual, ones, equation.design]))
        means = sums / sums[:, [1]]
        for effect, columns in 2 * list(
            panel.calendar.items()
        ):  # a season can hide a trend until it is allowed for
            if _chance(means, columns) < _FALSE_ALARMS:
                found.setdefault(effect, []).append(name)
                means = np.hstack([means, columns])
    for effect, names in found.items():
        what = "trend" if effect == "trend" else f"seasonal pattern by {effect}"
        yield f"The fit misses a {what} in the sales of {listed(names)}, which can bias it. Add --effects {effect}."


def _chance(series: Floats, added: Floats) -> float:
    """Return the p-value of an F test that ``added`` explains the first column of ``series``, beside its others.

    Persistent noise can pass for a trend or a season, so the test is on quasi-differences, as in Cochrane and Orcutt.
    """

    def residuals(columns: Floats) -> tuple[Floats, int]:
        weights, _, rank, _ = np.linalg.lstsq(columns[:, 1:], columns[:, 0], rcond=1e-8)
        return columns[:, 0] - columns[:, 1:] @ weights, int(rank)

    both = np.hstack([series, added])
    left = residuals(both)[0]
    # Each added column absorbs some of the persistence, so the last term corrects the estimate upward.
    rho = np.clip(
        left[1:] @ left[:-1] / (left @ left + 1e-99) + 2 * (added.shape[1] + 1) / len(left), 0, 0.95
    )
    (before, known), (after, rank) = (
        residuals(part[1:] - rho * part[:-1]) for part in (series, both)
    )
    if rank <= known or (spare := len(after) - rank) < 5 or before @ before < 1e-9:
        return 1.0
    return float(
        fdtrc(
            rank - known,
            spare,
            (before @ before / (after @ after + 1e-99) - 1) * spare / (rank - known),
        )
    )


def _about_the_model(estimates: Estimates, choice: Choice, market: FittedMarket) -> Iterator[str]:
    if choice.errors.get(family := market.curve.family, 0) >= 1:
        better = choice.errors[choice.family] < 1
        remedy = (
            f"Try --demand {choice.family}."
            if better
            else "Add what else moves sales with --control."
        )
        yield f"On held-out periods, {family} demand predicts no better than ignoring prices. {remedy}"
    if not estimates.model.converged:
        yield f"The fit of {family} demand did not converge, so its numbers are rough. Try another --demand."
    if market.redrawn > 0.1:
        yield (
            f"{market.redrawn:.0%} of the draws could not be played, as when demand slopes up, and were drawn again. "
            "The simulated markets therefore understate the uncertainty. Hold the least certain products with --hold."
        )


def _about_firms(estimates: Estimates, market: FittedMarket) -> Iterator[tuple[Bools, str]]:
    mean, _, high = (np.diag(part) for part in estimates.elasticities)
    implied, recorded, panel = (
        market.cost_source == "implied",
        market.cost_source == "recorded",
        estimates.model.panel,
    )
    spread, squares = panel.price_moves.std(axis=0), panel.by_period(panel.price_moves**2)
    moving = squares.sum(axis=0) ** 2 / np.maximum(
        (squares**2).sum(axis=0), 1e-300
    )  # the effective number of periods
    yield (
        spread < _LEAST_SPREAD,
        f"Prices hardly vary for {{}}: by under {_LEAST_SPREAD:.0%} within a store.",
    )
    yield (
        moving < _FEW_PERIODS,
        "Prices hardly vary for {}: a handful of periods decide the elasticity.",
    )
    yield (
        noise(estimates.model) > _MOST_NOISE,
        "A few rows hold most of the sales of {}, so its level and noise are unreliable. Look for an error in the "
        "quantities, or sum the periods to longer ones.",
    )
    tied = panel.own_spread**2 < _LEAST_OWN_VARIANCE * spread**2
    yield (
        tied,
        "The price of {} moves together with other prices, a control or time, so its effect is hard to tell.",
    )
    yield (
        high >= 0,
        "The log does not show that demand slopes down for {}: the elasticity's interval includes 0.",
    )
    yield (
        (mean > -1) & ~implied,
        "Demand is inelastic for {}, so higher prices always pay. That is usually a bias.",
    )
    yield (
        (market.cost == 0) & implied,
        "Demand is inelastic for {}, so the implied cost is negative, and the scenario has a cost of 0. Give the real "
        "one with --cost or --margin.",
    )
    yield (
        (market.cost == 0) & recorded,
        "The recorded cost of {} is 0. If that is wrong, give --margin.",
    )
    yield (
        market.recent < market.cost,
        "The recent price of {} is below its cost, so the scenario starts it at cost.",
    )
    at_limit = (market.nash <= market.min_price) | (market.nash >= market.max_price)
    yield (
        at_limit[0],
        f"The Nash price of {{}} is far from any observed price: it is on the limit of the range, "
        f"{RANGE_MARGIN:.0%} beyond them. The cost or the elasticity is off, or the seller had other aims.",
    )
    often = ~at_limit[0] & (at_limit[1:].mean(axis=0) > _OFTEN)
    yield (
        often,
        f"In over {_OFTEN:.0%} of the draws, the Nash price of {{}} runs to the limit of the range.",
    )
