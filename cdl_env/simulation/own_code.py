"""The user's own demand curve and market rules, as a scenario names them."""

from typing import Any

import numpy as np

from ..errors import InputError, checked
from ..market import Demand, Market, MarketRule
from ..market.families import FAMILIES
from ..market.rules.base import Curve
from ..market.rules.checked import OwnRule
from ..plugins.files import load_object
from ..plugins.options import checked_options, options_of
from ..scenario import Firm, Scenario
from ..support.streams import Stream, stream_keys

_LONGEST_TRIAL = 20_000  # periods


def demand_class(scenario: Scenario) -> type[Demand]:
    """The scenario's demand curve: a built-in family or the user's class."""
    demand = scenario.market.demand
    return FAMILIES[str(demand)] if demand in FAMILIES else _own_class("demand", demand, Demand)


def own_rules(scenario: Scenario) -> tuple[OwnRule, ...]:
    """The user's rules, with their options checked."""
    rules = []
    for named in _named_rules(scenario):
        cls = _own_class("rules", named.agent, MarketRule)
        rules.append(OwnRule(cls, checked("market.rules", checked_options, cls, named)))
    return tuple(rules)


def rule_options(scenario: Scenario) -> list[tuple[str, set[str]]]:
    """For each of the user's rules, the name of its class and the options that it takes.

    The key ``rules.1.rate`` sets the option ``rate`` of the second.
    """
    classes = [_own_class("rules", rule.agent, MarketRule) for rule in _named_rules(scenario)]
    return [(cls.__name__, set(options_of(cls))) for cls in classes]


def _named_rules(scenario: Scenario) -> list[Firm]:
    rules = scenario.market.rules or ()
    return [rule if isinstance(rule, Firm) else Firm(rule) for rule in rules]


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


def steady_rules(market: Market, periods: int) -> list[bool]:
    """Play the user's rules at random prices, and say for each whether its ``long_run`` stayed.

    Best responses are found with new instances of the rules, so they are wrong for one whose
    ``long_run`` follows its state.
    """
    markets, firms = market.cost.shape
    random = Stream(stream_keys(0, np.arange(markets), "trial of rules", firms))
    width = market.max_price - market.min_price
    prices = market.min_price + width / 2
    rules = market.start_own_rules(prices)
    curve = Curve(market, [rule.demand for rule in rules])
    at_start = [rule.long_run_sample() for rule in rules]
    steady = [True] * len(rules)

    periods = min(periods, _LONGEST_TRIAL)
    for period in range(periods):
        last = prices
        prices = market.min_price + width * random.uniform()
        for rule in rules:
            prices = rule.posted(prices, last, period)
        sales = np.maximum(curve(prices), 0.0)
        for rule in rules:
            sales = rule.settle(prices, sales)
        if period < 100 or period % 13 == 0 or period == periods - 1:
            for place, rule in enumerate(rules):
                steady[place] &= np.allclose(rule.long_run_sample(), at_start[place], 1e-9, 0)
            if not all(steady):
                break
    return steady
