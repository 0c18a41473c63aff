"""Drawing a scenario's markets. Market k depends only on the seed and k."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import FAULTS, InputError, describe
from ..market import Demand, Market, MarketRule
from ..market.calibration import calibrate
from ..market.changes import Change, Season, Step, Walk
from ..market.checks import check_curve
from ..market.families import FAMILIES
from ..market.rules.stock import Stock
from ..market.shocks import Shocks
from ..plugins.files import load_object
from ..scenario import Scenario, load_scenario
from ..scenario.market_checks import seats_of
from ..scenario.values import Total, limits, samples_of
from ..support.arrays import Floats, Ints, Keys
from ..support.streams import Stream, stream_keys

_MOST_PROGRAMME_WORK = (
    4_000_000  # periods × units², up to which the dynamic programme takes under a second
)


def demand_class(scenario: Scenario) -> type[Demand]:
    """The scenario's demand curve: a built-in family or the user's class."""
    demand = scenario.market.demand
    return FAMILIES[str(demand)] if demand in FAMILIES else _own_class("demand", demand, Demand)


def _own_class(key: str, named: str | type, base: type) -> Any:
    try:
        found = load_object(named, type) if isinstance(named, str) else named
    except InputError as error:
        raise InputError(f"market.{key}: {error}") from error
    if not issubclass(found, base):
        raise InputError(
            f"market.{key}: {found.__name__} must be a subclass of cdl_env.{base.__name__}"
        )
    return found


def draw_markets(scenario: Scenario, ids: Ints, seed: int | None = None) -> Market:
    """The markets numbered ``ids``, under the scenario's seed unless another is given."""
    spec, firms = scenario.market, len(scenario.firms)
    seed = scenario.seed if seed is None else seed
    curve, draw = demand_class(scenario), partial(draw_parameter, firms=firms, ids=ids, seed=seed)

    def given(name: str) -> Any:
        return None if getattr(spec, name) is None else draw(name, getattr(spec, name))

    cost, low, high, size, price = map(given, ("cost", "min_price", "max_price", "size", "price"))
    if price is None:
        values = spec.curve_parameters()
        if spec.demand in FAMILIES and spec.demand != "logit":
            values.setdefault("gamma", 0.0)
        parameters = {name: draw(name, value) for name, value in values.items()}
    else:
        known = given("units"), given("elasticity"), draw("diversion", spec.diversion or 0.0)
        parameters, customers = calibrate(curve, price, *known)
        size = size if customers is None else customers if size is None else size * customers
    first = price if spec.first_price is None else given("first_price")
    noise = "sd" if spec.noise.relative is None else "relative"
    market = Market(
        curve,
        parameters,
        cost,
        low,
        high,
        floored=bool(spec.floor) or spec.noise.kind == "poisson" or spec.stock is not None,
        size=size,
        changes=_draw_changes(scenario, ids, seed),
        noise=draw(f"noise.{noise}", getattr(spec.noise, noise) or 0.0),
        price_step=given("price_step"),
        cheapest_share=spec.cheapest_share or 0.0,
        stock=_draw_stock(scenario, draw),
        rules=tuple(_own_class("rules", rule, MarketRule) for rule in spec.rules or ()),
        rule_streams=_rule_streams(scenario, ids, seed),
    )
    if first is not None:
        market = replace(market, first_price=market.on_grid(np.clip(first, low, high)))
    try:
        with np.errstate(all="ignore"):
            check_curve(market)
    except InputError:
        raise
    except FAULTS as error:
        raise InputError(
            f"market.demand: {market.curve.__name__} raised {describe(error)}"
        ) from error
    return market


def _draw_stock(scenario: Scenario, draw: Callable[[str, Any], Floats]) -> Stock | None:
    spec, stock = scenario.market, scenario.market.stock
    if stock is None:
        return None
    exact = (
        len(scenario.firms) == 1
        and spec.noise.kind == "poisson"
        and not (spec.changes or spec.reference or spec.rules)
        and stock.season * limits(stock.units, 1)[0][1] ** 2 <= _MOST_PROGRAMME_WORK
    )
    return Stock(
        draw("stock.units", stock.units), draw("stock.salvage", stock.salvage), stock.season, exact
    )


def _rule_streams(scenario: Scenario, ids: Ints, seed: int) -> Keys | None:
    rules = scenario.market.rules
    return None if rules is None else stream_keys(seed, ids, "own rules", len(rules))


def draw_parameter(name: str, value: Any, firms: int, ids: Ints, seed: int) -> Floats:
    """One parameter in the markets numbered ``ids``: ``[markets, firms]``, with one more axis for gamma."""
    stream, others = (
        Stream(stream_keys(seed, ids, f"parameter {name}", firms)),
        ~np.eye(firms, dtype=bool),
    )
    if isinstance(value, Total):
        return (
            draw_parameter("total gamma", value.value, firms, ids, seed)[:, :, None]
            * others
            / max(firms - 1, 1)
        )

    def ranges(sample: Any) -> Any:
        if name != "gamma":
            return limits(sample, firms)
        return [
            limits(row, firms)
            for row in (sample if isinstance(sample, tuple) else (sample,) * firms)
        ]

    bounds = np.array([ranges(sample) for sample in samples_of(value)])
    if len(bounds) > 1:
        bounds = bounds[
            (Stream(stream_keys(seed, ids, "sample", 1)[:, 0]).uniform() * len(bounds)).astype(int)
        ]
    low, high = np.moveaxis(bounds, -1, 0)
    if name != "gamma":
        return low + stream.uniform() * (high - low)
    return (low + stream.uniform(firms) * (high - low)) * others


def pinned(scenario: Scenario) -> Scenario:
    """The scenario with market 0's parameters written in, so that all its markets are that one."""
    first, firms = np.zeros(1, np.int64), len(scenario.firms)
    drawn = {
        f"market.{key}": draw_parameter(
            key.removeprefix("parameters."), value, firms, first, scenario.seed
        )[0]
        for key, value in scenario.market.per_firm().items()
        if not (key.startswith("noise.") and isinstance(value, float))
    }
    return load_scenario(scenario, **drawn)


def _draw_changes(scenario: Scenario, ids: Ints, seed: int) -> tuple[Change, ...]:
    changes: list[Change] = []
    firms = len(scenario.firms)
    for change in scenario.market.changes or ():
        reach = change.parameter, np.isin(np.arange(firms), seats_of(change, firms, scenario.names))
        if change.season is not None:
            changes.append(Season(*reach, change.season.period, change.season.amplitude))
        elif change.step is not None:
            changes.append(Step(*reach, change.step.at, change.step.factor))
        else:  # numbered among the walks, so that adding a season or a step leaves each walk as it was
            earlier = sum(isinstance(other, Walk) for other in changes)
            changes.append(
                Walk(
                    *reach,
                    change.walk or 0.0,
                    stream_keys(seed, ids, "walk", 1, earlier)[:, 0].copy(),
                )
            )
    return tuple(changes)


def with_new_shocks(market: Market, scenario: Scenario, ids: Ints, seed: int) -> Market:
    """The same parameters, with the random walks and the rules' random numbers of other markets or another seed."""
    if not (market.moves or market.rules):
        return market
    return replace(
        market,
        changes=_draw_changes(scenario, ids, seed),
        rule_streams=_rule_streams(scenario, ids, seed),
    )


def noise_sd(scenario: Scenario, market: Market) -> Floats:
    """The standard deviation of each firm's sales at the typical prices, before any change, ``[markets, firms]``."""
    noise = scenario.market.noise
    assert market.noise is not None
    if noise.kind != "poisson" and not noise.relative:
        return market.noise
    demand = market.plain.mean_demand(market.typical_prices)
    if noise.kind == "poisson":
        return np.sqrt(demand)
    level = (
        np.abs(demand)
        if noise.kind == "lognormal"
        else np.maximum(demand.mean(axis=1, keepdims=True), 0.0)
    )
    return market.noise * level


def draw_shocks(scenario: Scenario, market: Market, ids: Ints, seed: int) -> Shocks:
    """The noise of ``market``, with the random numbers of the markets numbered ``ids``."""
    kind = scenario.market.noise.kind
    assert market.noise is not None
    if kind == "lognormal":
        scale = np.sqrt(np.log1p(market.noise**2))
    else:
        scale = np.zeros(market.cost.shape) if kind == "poisson" else noise_sd(scenario, market)
    return Shocks(kind, scale, stream_keys(seed, ids, "shocks", len(scenario.firms)))
