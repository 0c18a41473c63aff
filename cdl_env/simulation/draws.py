"""Drawing a scenario's markets. Market k depends only on the seed and k."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import FAULTS, InputError, describe
from ..market import Demand, Market
from ..market.calibration import calibrate
from ..market.changes import Change, Season, Step, Walk
from ..market.checks import check_curve
from ..market.families import FAMILIES
from ..market.shocks import Shocks
from ..plugins.files import load_class
from ..scenario import Scenario, load_scenario
from ..scenario.market_checks import seats_of
from ..scenario.values import Total, limits, samples_of
from ..support.arrays import Floats, Ints
from ..support.streams import Stream, stream_keys


def demand_class(scenario: Scenario) -> type[Demand]:
    """The scenario's demand curve: a built-in family or the user's class."""
    demand = scenario.market.demand
    if demand in FAMILIES:
        return FAMILIES[str(demand)]
    try:
        curve = load_class(demand) if isinstance(demand, str) else demand
    except InputError as error:
        raise InputError(f"market.demand: {error}") from error
    if not issubclass(curve, Demand):
        raise InputError(f"market.demand: {curve.__name__} must be a subclass of cdl_env.Demand")
    return curve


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
    floored = bool(spec.floor) or spec.noise.kind == "poisson"
    first = None if first is None else np.clip(first, low, high)
    market = Market(curve, parameters, cost, low, high, floored, size, first, _draw_changes(scenario, ids, seed))
    try:
        with np.errstate(all="ignore"):
            check_curve(market)
    except InputError:
        raise
    except FAULTS as error:
        raise InputError(f"market.demand: {market.curve.__name__} raised {describe(error)}") from error
    return market


def draw_parameter(name: str, value: Any, firms: int, ids: Ints, seed: int) -> Floats:
    """One parameter in the markets numbered ``ids``: ``[markets, firms]``, with one more axis for gamma."""
    stream, others = Stream(stream_keys(seed, ids, f"parameter {name}", firms)), ~np.eye(firms, dtype=bool)
    if isinstance(value, Total):
        return draw_parameter("total gamma", value.value, firms, ids, seed)[:, :, None] * others / max(firms - 1, 1)

    def ranges(sample: Any) -> Any:
        if name != "gamma":
            return limits(sample, firms)
        return [limits(row, firms) for row in (sample if isinstance(sample, tuple) else (sample,) * firms)]

    bounds = np.array([ranges(sample) for sample in samples_of(value)])
    if len(bounds) > 1:
        bounds = bounds[(Stream(stream_keys(seed, ids, "sample", 1)[:, 0]).uniform() * len(bounds)).astype(int)]
    low, high = np.moveaxis(bounds, -1, 0)
    if name != "gamma":
        return low + stream.uniform() * (high - low)
    return (low + stream.uniform(firms) * (high - low)) * others


def pinned(scenario: Scenario) -> Scenario:
    """The scenario with market 0's parameters written in, so that all its markets are that one."""
    first, firms = np.zeros(1, np.int64), len(scenario.firms)
    drawn = {
        f"market.{key}": draw_parameter(key.removeprefix("parameters."), value, firms, first, scenario.seed)[0]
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
            changes.append(Walk(*reach, change.walk or 0.0, stream_keys(seed, ids, "walk", 1, earlier)[:, 0].copy()))
    return tuple(changes)


def with_walks(market: Market, scenario: Scenario, ids: Ints, seed: int) -> Market:
    """A market whose random changes are those of other markets or another seed, as its shocks are."""
    return replace(market, changes=_draw_changes(scenario, ids, seed)) if market.moves else market


def noise_sd(scenario: Scenario, market: Market, ids: Ints, seed: int | None = None) -> Floats:
    """The standard deviation of each firm's sales at the Nash prices, before any change, ``[markets, firms]``."""
    noise, seed = scenario.market.noise, scenario.seed if seed is None else seed
    if noise.kind != "poisson" and not noise.relative:
        return draw_parameter("noise.sd", noise.sd or 0.0, len(scenario.firms), ids, seed)
    demand = market.mean_demand(market.nash_prices)
    if noise.kind == "poisson":
        return np.sqrt(demand)
    level = np.abs(demand) if noise.kind == "lognormal" else np.maximum(demand.mean(axis=1, keepdims=True), 0.0)
    return draw_parameter("noise.relative", noise.relative, len(scenario.firms), ids, seed) * level


def draw_shocks(scenario: Scenario, market: Market, ids: Ints, seed: int) -> Shocks:
    """The noise of the markets numbered ``ids``."""
    noise, firms = scenario.market.noise, len(scenario.firms)
    if noise.kind == "lognormal":
        scale = np.sqrt(np.log1p(draw_parameter("noise.relative", noise.relative, firms, ids, seed) ** 2))
    else:
        scale = np.zeros(market.cost.shape) if noise.kind == "poisson" else noise_sd(scenario, market, ids, seed)
    return Shocks(noise.kind, scale, stream_keys(seed, ids, "shocks", firms))
