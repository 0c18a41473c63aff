"""Drawing a scenario's markets. Market k depends only on the seed and k."""

from dataclasses import replace

import numpy as np

from ..errors import FAULTS, InputError, describe
from ..market import Demand, Market
from ..market.calibration import calibrate
from ..market.checks import check_curve
from ..market.families import FAMILIES
from ..market.primitives import Stock
from ..market.rules.checked import OwnRule
from ..market.shocks import Shocks
from ..scenario import Scenario, load_scenario
from ..scenario.market import BUSINESS_KEYS, absolute
from ..scenario.values import Relative
from ..support.arrays import Bools, Floats, Ints, Keys
from ..support.streams import stream_keys
from .moves import draw_changes, draw_effect, draw_features, with_new_walks
from .own_code import demand_class, own_rules, steady_rules
from .parameters import draw_parameter

#: Periods × units², up to which the dynamic programme takes under a second.
_MOST_PROGRAMME_WORK = 4_000_000
_TRIAL_MARKETS = 16
#: What each trial of a user's rules found. Environments draw markets at every reset.
_trials: dict[object, list[bool]] = {}


def draw_markets(scenario: Scenario, ids: Ints, seed: int | None = None) -> Market:
    """The markets numbered ``ids``, under the scenario's seed unless another is given."""
    seed = scenario.seed if seed is None else seed
    return _draw_markets(scenario, ids, seed, _tried_rules(scenario))


def _tried_rules(scenario: Scenario) -> tuple[OwnRule, ...]:
    """The user's rules, marked by a trial. That is on fixed markets, so all batches agree."""
    rules = own_rules(scenario)
    if not any(rule.has_long_run for rule in rules):
        return rules
    classes = tuple(rule.cls for rule in rules)
    settings = scenario.model_dump_json(include={"market", "periods", "seed"})
    key = classes, len(scenario.firms), settings
    if key not in _trials:
        markets = _draw_markets(scenario, np.arange(_TRIAL_MARKETS), scenario.seed, rules)
        _trials[key] = steady_rules(markets, scenario.periods)
    verdicts = zip(rules, _trials[key], strict=True)
    return tuple(replace(rule, steady=steady) for rule, steady in verdicts)


def _draw_markets(scenario: Scenario, ids: Ints, seed: int, rules: tuple[OwnRule, ...]) -> Market:
    spec = scenario.market
    values = _draw_values(scenario, ids, seed)
    _check_drawn(scenario, values, ids)
    curve = demand_class(scenario)
    parameters, size = _curve_parameters(scenario, curve, values)
    commission = spec.commission or 0.0
    no_noise = np.zeros(values["cost"].shape)
    market = Market(
        curve=curve,
        parameters=parameters,
        cost=values["cost"] / (1 - commission),
        min_price=values["min_price"],
        max_price=values["max_price"],
        floored=bool(spec.floor) or spec.noise.kind == "poisson" or spec.stock is not None,
        size=size,
        changes=draw_changes(scenario, ids, seed),
        features=draw_features(scenario, ids, seed),
        noise=values.get("noise.relative", values.get("noise.sd", no_noise)),
        price_step=values.get("price_step"),
        cheapest_share=spec.cheapest_share or 0.0,
        stock=_stock(scenario, values),
        commission=commission,
        owners=spec.owner_numbers,
        rules=rules,
        rule_streams=_rule_streams(scenario, ids, seed),
    )
    first = values.get("price" if spec.first_price is None else "first_price")
    if first is not None:
        first = np.clip(first, market.min_price, market.max_price)
        market = replace(market, first_price=market.on_grid(first))
    try:
        with np.errstate(all="ignore"):
            check_curve(market)
    except InputError:
        raise
    except FAULTS as error:
        raise InputError(f"market.demand: {curve.__name__} raised {describe(error)}") from error
    return market


def _draw_values(scenario: Scenario, ids: Ints, seed: int) -> dict[str, Floats]:
    """Every parameter that the scenario gives, by its key below ``market``."""
    values: dict[str, Floats] = {}
    # The price, the units and the cost come before whatever can be relative to them.
    for key, value in scenario.market.per_firm().items():
        name = key.removeprefix("parameters.")
        values[key] = draw_parameter(name, value, len(scenario.firms), ids, seed)
        if isinstance(value, Relative):
            bases = {base: values[base] for base in ("price", "cost", "units")}
            values[key] = absolute(value.key, values[key], **bases)
    if scenario.market.noise.kind == "poisson" and "stock.units" in values:
        values["stock.units"] = np.ceil(values["stock.units"])
    return values


def _check_drawn(scenario: Scenario, values: dict[str, Floats], ids: Ints) -> None:
    """Refuse relative values that do not fit together. The schema has compared all others."""

    def refuse(faulty: Bools, key: str, fault: str, remedy: str) -> None:
        if faulty.any():
            market = ids[faulty.any(axis=1)][0]
            raise InputError(f"market.{key}: {fault} in market {market}. {remedy}")

    high = values["max_price"]
    width = high - values["min_price"]
    refuse(width <= 1e-9 * high, "min_price", "is not below max_price", "Widen the range")
    if (step := values.get("price_step")) is not None:
        too_wide = step > width * (1 + 1e-9)
        refuse(too_wide, "price_step", "is wider than the price range", "Choose a smaller step")
        too_fine = step < 1e-8 * high
        refuse(too_fine, "price_step", "is under 1e-8 of max_price", "For any price, leave it out")
    if scenario.market.elasticity == "optimal":
        no_margin = values["cost"] >= values["price"]
        refuse(no_margin, "elasticity", '"optimal" finds no margin', "Keep cost below price")


def _curve_parameters(
    scenario: Scenario, curve: type[Demand], values: dict[str, Floats]
) -> tuple[dict[str, Floats], Floats | None]:
    """What the demand curve is built from, by name, and the factor on its demand if it has one."""
    spec = scenario.market
    size = values.get("size")
    markets, firms = values["cost"].shape
    is_family = spec.demand in FAMILIES
    known = {name: values[name] for name in BUSINESS_KEYS if name in values}
    if "elasticity" in known:
        known["elasticity"] = np.abs(known["elasticity"])
    if spec.elasticity == "optimal":  # Lerner's rule, under which the price is a best response
        known["elasticity"] = values["price"] / (values["price"] - values["cost"])

    parameters: dict[str, Floats]
    if not (is_family and known):
        parameters = {name: values[name] for name in ("alpha", "beta", "gamma") if name in values}
        parameters |= {name: values[f"parameters.{name}"] for name in spec.parameters}
        if is_family and spec.demand != "logit":
            parameters.setdefault("gamma", np.zeros((markets, firms, firms)))
        return parameters | known, size

    known.setdefault("diversion", np.zeros((markets, firms)))
    parameters, customers = calibrate(curve, **known)
    if customers is not None:
        size = customers if size is None else size * customers
    return parameters, size


def _stock(scenario: Scenario, values: dict[str, Floats]) -> Stock | None:
    spec = scenario.market
    if spec.stock is None:
        return None
    _, most_units = spec.limits("stock.units", len(scenario.firms))[0]
    exact = (
        len(scenario.firms) == 1
        and spec.noise.kind == "poisson"
        and not (spec.changes or spec.reference or spec.rules)
        and spec.stock.season * most_units**2 <= _MOST_PROGRAMME_WORK
    )
    salvage = values["stock.salvage"] / (1 - (spec.commission or 0.0))
    return Stock(values["stock.units"], salvage, spec.stock.season, exact)


def _rule_streams(scenario: Scenario, ids: Ints, seed: int) -> Keys | None:
    rules = scenario.market.rules
    return None if rules is None else stream_keys(seed, ids, "own rules", len(rules))


def pinned(scenario: Scenario) -> Scenario:
    """The scenario with market 0's parameters written in, so that all its markets are that one."""
    first = np.zeros(1, np.int64)
    drawn = _draw_values(scenario, first, scenario.seed)
    changes = {}
    for key, value in scenario.market.per_firm().items():
        if not (key.startswith("noise.") and isinstance(value, float)):
            changes[f"market.{key}"] = drawn[key][0]
    for place, change in enumerate(scenario.market.changes or ()):
        if change.feature is not None:
            effect = draw_effect(scenario, place, first, scenario.seed)
            changes[f"market.changes.{place}.feature.effect"] = effect.squeeze()
    return load_scenario(scenario, **changes)


def with_new_shocks(market: Market, scenario: Scenario, ids: Ints, seed: int) -> Market:
    """The same parameters, with the walks, features and rules' draws of other markets or a seed."""
    if not (market.moves or market.rules):
        return market
    return replace(
        market,
        changes=with_new_walks(market.changes, ids, seed),
        features=draw_features(scenario, ids, seed),
        rule_streams=_rule_streams(scenario, ids, seed),
    )


def noise_sd(scenario: Scenario, market: Market) -> Floats:
    """The standard deviation of each firm's sales at the typical prices, before any change."""
    noise = scenario.market.noise
    assert market.noise is not None
    if noise.kind != "poisson" and not noise.relative:
        return market.noise
    demand = market.plain.mean_demand(market.typical_prices)
    if noise.kind == "poisson":
        return np.sqrt(demand)
    if noise.kind == "lognormal":
        return market.noise * np.abs(demand)
    return market.noise * np.maximum(demand.mean(axis=1, keepdims=True), 0.0)


def draw_shocks(scenario: Scenario, market: Market, ids: Ints, seed: int) -> Shocks:
    """The noise of ``market``, with the random numbers of the markets numbered ``ids``."""
    kind = scenario.market.noise.kind
    assert market.noise is not None
    if kind == "lognormal":
        scale = np.sqrt(np.log1p(market.noise**2))
    elif kind == "poisson":
        scale = np.zeros(market.cost.shape)
    else:
        scale = noise_sd(scenario, market)
    return Shocks(kind, scale, stream_keys(seed, ids, "shocks", len(scenario.firms)))
