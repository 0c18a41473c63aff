"""The set-up of observations, actions and rewards, which environments and seated policies share."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from ..agent import Enrolment
from ..errors import InputError, checked, did_you_mean
from ..scenario import Scenario
from ..scenario.values import LARGEST, limits, number, whole_number
from ..simulation.draws import draw_markets
from ..simulation.engine import Engine
from ..support.arrays import Floats

PriceGrid = int | Sequence[float] | None
_Item = TypeVar("_Item")

_LARGEST_GRID = 1_000_000
_LONGEST_HISTORY = 1_000
#: The fields that hold one number each. They come first in the default observation.
SCALARS = (
    *("price", "sales", "period", "recommended_price", "fee", "visibility"),
    *("stage", "interval", "experimenting", "delta", "cost"),
)
#: The fields that have a history, and the field that holds it.
PAST_FIELDS = {"price": "past_prices", "sales": "past_sales", "rival_prices": "past_rival_prices"}


@dataclass(frozen=True)
class RuleField:
    """A field that a market rule adds to the observation.

    Attributes:
        most: For each firm, the greatest value of a built-in field, whose least is 0. ``None`` for a user's field.
    """

    size: int
    most: Sequence[float] | None


@dataclass(frozen=True)
class Interface:
    """The settings that give observations and actions their meaning. They are the same in every market and period.

    Attributes:
        periods: The length of an episode.
        min_price, max_price: For each firm, the least and the greatest value that the limit takes in any market.
        max_cost: The highest cost of any firm in any market.
        history: For how many periods the observation holds prices and own sales.
        scaled: Whether actions lie in [-1, 1], and observations and rewards are scaled.
        sales_scale: The number of units that counts as 1 when scaling.
        price_grid: A number of evenly spaced prices, the prices themselves, or ``None`` for continuous prices.
        choose_report: Whether a learner's action also scales its report's intercept and slope.
        observe: The fields that the observation holds, in their order, or ``None`` for all of them.
        rule_fields: What the market's rules show a firm.
    """

    periods: int
    min_price: Sequence[Sequence[float]]
    max_price: Sequence[Sequence[float]]
    max_cost: float
    history: int
    scaled: bool
    sales_scale: float
    price_grid: PriceGrid
    choose_report: bool
    observe: list[str] | None = None
    rule_fields: dict[str, RuleField] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        history: int,
        scaled: bool,
        sales_scale: float | None,
        price_grid: PriceGrid,
        choose_report: bool,
        observe: str | Sequence[str] | None = None,
    ) -> "Interface":
        """A scenario's interface, from options as a user gives them."""
        market, firms = scenario.market, len(scenario.firms)
        low, high = limits(market.min_price, firms), limits(market.max_price, firms)
        if sales_scale is None:
            sales_scale = _usual_scale(scenario) if checked("scaled", flag, scaled) else 1.0
        interface = cls(
            scenario.periods,
            low,
            high,
            float(np.max(limits(market.cost, firms))),
            checked("history", whole_number, history, 1, _LONGEST_HISTORY),
            checked("scaled", flag, scaled),
            checked("sales_scale", _unit, sales_scale),
            checked("price_grid", _grid, price_grid, np.min(low), np.max(high)),
            checked("choose_report", flag, choose_report),
            rule_fields=_rule_fields(scenario),
        )
        return replace(
            interface, observe=checked("observe", _chosen_fields, observe, interface.field_sizes)
        )

    @property
    def firms(self) -> int:
        """How many firms there are."""
        return len(self.min_price)

    @property
    def field_sizes(self) -> dict[str, int]:
        """The length of every field that an observation can hold, in the default order."""
        rivals, past = self.firms - 1, self.history - 1
        sizes = dict.fromkeys(SCALARS, 1) | {"rival_prices": rivals, "rivals_experimenting": rivals}
        if past:
            sizes |= {"past_prices": past, "past_sales": past, "past_rival_prices": past * rivals}
        return sizes | {name: shown.size for name, shown in self.rule_fields.items()}

    @property
    def whole_seasons(self) -> bool:
        """Whether an episode ends with a selling season."""
        left = self.rule_fields.get("season_left")
        return left is not None and left.most is not None and self.periods % left.most[0] == 0

    @property
    def price_limits(self) -> tuple[Floats, Floats]:
        """The lowest and the highest price that each firm can have in any of the markets, ``[firms]``."""
        return np.array(self.min_price, float)[:, 0], np.array(self.max_price, float)[:, 1]

    @property
    def profit_units(self) -> Floats:
        """The profit that gives each firm a reward of 1, ``[firms]``. It is constant, so it changes no best policy."""
        return self.price_limits[1] * self.sales_scale if self.scaled else np.ones(self.firms)

    def moved(self, old: int, new: int) -> "Interface":
        """The interface once a firm has moved to another seat, with its rivals in the same order."""

        def reordered(values: Sequence[_Item]) -> list[_Item]:
            rivals = [*values[:old], *values[old + 1 :]]
            return [*rivals[:new], values[old], *rivals[new:]]

        shown = {
            name: each if each.most is None else replace(each, most=reordered(each.most))
            for name, each in self.rule_fields.items()
        }
        low, high = reordered(self.min_price), reordered(self.max_price)
        return replace(self, min_price=low, max_price=high, rule_fields=shown)


@dataclass(frozen=True)
class EnvSetup:
    """What a policy met in an environment.

    Attributes:
        seats: The firms that the caller plays.
        enrolments: How each of those seats is enrolled with a platform.
        signals: Whether a platform published signals.
        periods_played: The periods that each seat has played so far, summed over episodes, markets and copies.
    """

    interface: Interface
    seats: Sequence[int]
    enrolments: Sequence[Enrolment]
    signals: bool
    periods_played: int


def flag(value: Any) -> bool:
    """Accept True or False, and refuse values that only convert to one."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"must be True or False, not {value!r:.60}")
    return bool(value)


def _rule_fields(scenario: Scenario) -> dict[str, RuleField]:
    spec, firms = scenario.market, len(scenario.firms)
    if not spec.rule_keys:
        return {}
    most = {"my_turn": [1.0] * firms} if "reprice_every" in spec.rule_keys else {}
    if spec.stock is not None:
        units = [float(high) for _, high in limits(spec.stock.units, firms)]
        most |= {
            "stock": units,
            "season_left": [float(spec.stock.season)] * firms,
            "rivals_in_stock": [1.0] * firms,
        }
    shown = Engine(scenario, np.zeros(1, np.int64), ["none"] * firms).rule_fields(0)
    if taken := sorted(
        set(shown) & {*SCALARS, *PAST_FIELDS, *PAST_FIELDS.values(), "rivals_experimenting"}
    ):
        raise InputError(
            f"market.rules: the observation already has a field {taken[0]!r}. Rename the rule's field"
        )
    return {name: RuleField(values.size, most.get(name)) for name, values in shown.items()}


def _usual_scale(scenario: Scenario) -> float:
    """1 for a market in the paper's units. For one in real units, the power of ten nearest to its sales.

    Those are mean sales without any rules, at the first prices or else at typical ones, whatever the seed.
    """
    spec = scenario.market
    if spec.demand != "loglog" and all(
        given is None for given in (spec.size, spec.first_price, spec.price)
    ):
        return 1.0
    market = draw_markets(scenario, np.arange(16), seed=0)
    sales = market.plain.mean_demand(
        market.typical_prices if market.first_price is None else market.first_price
    )
    sales = sales[sales > 0]
    return (
        float(np.clip(10.0 ** np.rint(np.log10(sales).mean()), 1 / LARGEST, LARGEST))
        if sales.size
        else 1.0
    )


def _chosen_fields(value: Any, sizes: dict[str, int]) -> list[str] | None:
    """The fields that ``observe`` names, followed by their earlier periods unless it names some of those itself."""
    if value is None:
        return None
    if not isinstance(value, str | list | tuple):
        raise ValueError(
            f'must be a list of fields, such as ["price", "rival_prices"], not {value!r:.60}'
        )
    names = [str(name).strip() for name in (value.split(",") if isinstance(value, str) else value)]
    for name in names:
        if name not in sizes:
            hint = (
                "It needs a history above 1."
                if name in PAST_FIELDS.values()
                else did_you_mean(name, sizes)
            )
            raise ValueError(f"this environment has no field {name!r:.60}. {hint}")
    if len(set(names)) < len(names) or not sum(sizes[name] for name in names):
        raise ValueError(
            f"must name each field once, and at least one that is not empty, not {value!r:.60}"
        )
    if set(names) & set(PAST_FIELDS.values()):
        return names
    return names + [PAST_FIELDS[name] for name in names if PAST_FIELDS.get(name) in sizes]


def _unit(value: Any) -> float:
    if number(value) < 1 / LARGEST:
        raise ValueError(f"must be positive, such as a typical period's sales, not {value!r}")
    return number(value)


def _grid(value: Any, lowest: float, highest: float) -> PriceGrid:
    if value is None:
        return None
    if isinstance(value, numbers.Real | str):
        return whole_number(value, 2, _LARGEST_GRID)
    prices = [number(price) for price in value]
    if not prices or min(prices) < lowest or max(prices) > highest:
        raise ValueError("must list prices between min_price and max_price")
    return prices
