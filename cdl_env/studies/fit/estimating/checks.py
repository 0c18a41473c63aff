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
    "Prices that were set in answer to demand, as for a season, a promotion or a shortage, bias "
    "these estimates, and the intervals do not allow for it. Only a log of price experiments is "
    "free of this."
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

#: The products that have a problem, and its warning, with a place for their names.
_Problem = tuple[Bools, str]


def fit_warnings(estimates: Estimates, choice: Choice, market: FittedMarket) -> Iterator[str]:
    """Yield the warnings about the fit, with the most serious first."""
    family = market.curve.family
    if not estimates.model.converged:
        yield (
            f"The fit of {family} demand did not converge, so its numbers and their intervals may "
            "be far off. Leave out --demand, to get a family that does."
        )
    names = np.array(estimates.model.panel.names, object)
    for reason, text in HELD.items():
        held = list(names[market.held == reason])
        if held and reason != "asked":
            each = "Each of " if len(held) > 1 else ""
            yield (
                f"{each}{listed(held)} is held fixed, and is not a firm in the scenario, "
                f"because {text}."
            )
    yield from _about_the_model(choice, market)
    problems = [*_about_the_log(estimates), *_about_costs(estimates, market), *_about_nash(market)]
    for products, text in problems:
        if affected := list(names[products & market.firms]):
            warning = text.format(listed(affected))
            if len(affected) < market.firms.sum():
                them = "them" if len(affected) > 1 else "it"
                warning += f" To hold {them} fixed, add {flag('hold', *affected)}."
            yield warning
    for column in estimates.model.panel.features:
        if np.isinf(column.spread).all():
            yield f"The feature {column.name!r} never changes, so the scenario leaves it out."


def time_warnings(loglog: Model) -> Iterator[str]:
    """Test each product's residuals, averaged by period, for a trend and for seasons."""
    if loglog.panel.period_levels:
        return
    found: dict[str, list[str]] = {}
    for product, name in enumerate(loglog.panel.names):
        for effect in _missed_effects(loglog, product):
            found.setdefault(effect, []).append(name)
    for effect, names in found.items():
        what = "trend" if effect == "trend" else f"seasonal pattern by {effect}"
        yield (
            f"The fit misses a {what} in the sales of {listed(names)}, which can bias it. "
            f"Add --effects {effect}."
        )


def _missed_effects(model: Model, product: int) -> Iterator[str]:
    panel = model.panel
    equation = model.equation(product)
    ones = np.ones((len(panel.period), 1))
    rows = panel.by_period(ones)
    residual = panel.by_period(equation.residual) / rows[:, 0]
    regressors = panel.by_period(np.hstack([ones, equation.design])) / rows
    for _ in range(2):  # a season can hide a trend until it is allowed for
        for effect, columns in panel.calendar.items():
            if _p_value(residual, regressors, columns) < _FALSE_ALARMS:
                regressors = np.hstack([regressors, columns])
                yield effect


def _p_value(series: Floats, regressors: Floats, added: Floats) -> float:
    """Return the p-value of an F test that ``added`` explains a series, beside ``regressors``.

    Persistent noise can pass for a trend or a season, so the test is on quasi-differences, as in
    Cochrane and Orcutt.
    """
    both = np.hstack([regressors, added])
    left, _ = _residuals(series, both)
    rho = left[1:] @ left[:-1] / (left @ left + 1e-99)
    rho += 2 * (added.shape[1] + 1) / len(left)  # each added column absorbs some persistence
    rho = np.clip(rho, 0, 0.95)

    def differenced(values: Floats) -> Floats:
        return values[1:] - rho * values[:-1]

    before, rank_before = _residuals(differenced(series), differenced(regressors))
    after, rank_after = _residuals(differenced(series), differenced(both))
    tested = rank_after - rank_before
    spare = len(after) - rank_after
    if tested <= 0 or spare < 5 or before @ before < 1e-9:
        return 1.0
    statistic = (before @ before / (after @ after + 1e-99) - 1) * spare / tested
    return float(fdtrc(tested, spare, statistic))


def _residuals(series: Floats, regressors: Floats) -> tuple[Floats, int]:
    """Return what least squares leaves of a series, and the regressors' rank."""
    weights, _, rank, _ = np.linalg.lstsq(regressors, series, rcond=1e-8)
    return series - regressors @ weights, int(rank)


def _about_the_model(choice: Choice, market: FittedMarket) -> Iterator[str]:
    family = market.curve.family
    if choice.errors.get(family, 0) >= 1:
        remedy = "Add what else moves sales with --control."
        if choice.best is not None and choice.errors[choice.best] < 1:
            remedy = f"Try --demand {choice.best}."
        yield (
            f"On held-out periods, {family} demand predicts no better than ignoring prices. "
            f"{remedy}"
        )
    if market.redrawn > 0.1:
        yield (
            f"{market.redrawn:.0%} of the draws could not be played, as when demand slopes up, and "
            "were drawn again. The simulated markets therefore understate the uncertainty. Hold "
            "the least certain products with --hold."
        )


def _about_the_log(estimates: Estimates) -> Iterator[_Problem]:
    panel = estimates.model.panel
    spread = panel.price_moves.std(axis=0)
    yield (
        spread < _LEAST_SPREAD,
        f"Prices hardly vary for {{}}: by under {_LEAST_SPREAD:.0%} within a store.",
    )
    squares = panel.by_period(panel.price_moves**2)
    effective_periods = squares.sum(axis=0) ** 2 / np.maximum((squares**2).sum(axis=0), 1e-300)
    yield (
        effective_periods < _FEW_PERIODS,
        "Prices hardly vary for {}: a handful of periods decide the elasticity.",
    )
    yield (
        noise(estimates.model) > _MOST_NOISE,
        "A few rows hold most of the sales of {}, so its level and noise are unreliable. Look for "
        "an error in the quantities, or sum the periods to longer ones.",
    )
    yield (
        panel.own_spread**2 < _LEAST_OWN_VARIANCE * spread**2,
        "The price of {} moves together with other prices, a control or time, so its effect is "
        "hard to tell.",
    )
    _, _, high = estimates.elasticities
    yield (
        np.diag(high) >= 0,
        "The log does not show that demand slopes down for {}: the elasticity's interval "
        "includes 0.",
    )


def _about_costs(estimates: Estimates, market: FittedMarket) -> Iterator[_Problem]:
    inelastic = np.diag(estimates.elasticities[0]) >= -1
    implied = market.cost_source == "implied"
    free = market.cost == 0
    negative_cost = (
        "so the implied cost is negative, and the scenario has a cost of 0. Give the real one "
        "with --cost or --margin."
    )
    yield (
        inelastic & ~(implied & free),
        "Demand is inelastic for {}, so higher prices always pay. That is usually a bias.",
    )
    yield inelastic & implied & free, "Demand is inelastic for {}, " + negative_cost
    yield (
        ~inelastic & implied & free,
        "The owner of {} regains much of the sales that a higher price loses, " + negative_cost,
    )
    yield (
        free & (market.cost_source == "recorded"),
        "The recorded cost of {} is 0. If that is wrong, give --margin.",
    )
    yield (
        market.recent < market.cost,
        "The recent price of {} is below its cost, so the scenario starts it at cost.",
    )


def _about_nash(market: FittedMarket) -> Iterator[_Problem]:
    def at_limit(prices: Floats) -> Bools:
        return (prices <= market.min_price) | (prices >= market.max_price)

    yield (
        at_limit(market.nash),
        "The Nash price of {} is far from any observed price: it is on the limit of the range, "
        f"{RANGE_MARGIN:.0%} beyond them. The cost or the elasticity is off, or the seller had "
        "other aims.",
    )
    yield (
        ~at_limit(market.nash) & (at_limit(market.drawn_nash).mean(axis=0) > _OFTEN),
        f"In over {_OFTEN:.0%} of the draws, the Nash price of {{}} runs to the limit of the "
        "range.",
    )
