"""What observations, actions and rewards mean in one scenario.

An environment and a policy that was trained in it share this, so that they cannot disagree.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
from gymnasium.spaces import Box

from ..agent import Enrolment
from ..errors import InputError, checked
from ..scenario import Scenario
from ..scenario.values import LARGEST
from ..simulation.draws import draw_markets
from ..simulation.engine import Engine
from ..support.arrays import Floats
from .actions import Actions, read_grid
from .fields import PAST_FIELDS, UNBOUNDED, UNBOUNDED_LOG, box_of, chosen_fields, lay_out
from .observation import SCALARS, Observer
from .options import EnvOptions, PriceGrid

_Item = TypeVar("_Item")

_PRICE_FIELDS = ("price", "recommended_price", "rival_prices", "past_prices", "past_rival_prices")
_BUILT_IN_FIELDS = {*SCALARS, *PAST_FIELDS, *PAST_FIELDS.values(), "rivals_experimenting"}


@dataclass(frozen=True)
class RuleField:
    """A field that a market rule adds to the observation.

    Attributes:
        most: For each firm, the greatest value of a built-in field, whose least is 0. It is
            ``None`` for a user's field.
    """

    size: int
    most: Sequence[float] | None


@dataclass(frozen=True, kw_only=True)
class Interface:
    """The settings that give observations and actions their meaning, in every market and period.

    Attributes:
        periods: The length of an episode.
        min_price, max_price: For each firm, the least and the greatest value that the limit takes
            in any market.
        max_cost: The highest cost of any firm in any market.
        history, scaled, sales_scale, price_grid, choose_report: The options of those names.
        observe: The fields that the observation holds, in order, or ``None`` for all of them.
        rule_fields: What the market's rules show a firm.
        features: Each feature that has a field, and for each firm whether it is shown it.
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
    features: dict[str, list[bool]] = field(default_factory=dict)

    #: An action stands for a price, and never for a share of its own market's range.
    acts_in_shares = False

    @classmethod
    def of(cls, scenario: Scenario, seats: Sequence[int], options: EnvOptions) -> "Interface":
        """The interface of some seats in a scenario, with the options that a user gave."""
        spec, firms = scenario.market, len(scenario.firms)
        low, high = spec.limits("min_price", firms), spec.limits("max_price", firms)
        all_prices = np.min(low), np.max(high)
        sales_scale = options.sales_scale
        if sales_scale is None:
            sales_scale = _usual_scale(scenario) if options.scaled else 1.0
        interface = cls(
            periods=scenario.periods,
            min_price=low,
            max_price=high,
            max_cost=float(np.max(spec.limits("cost", firms))) / (1 - (spec.commission or 0.0)),
            history=options.history,
            scaled=options.scaled,
            sales_scale=sales_scale,
            price_grid=checked("price_grid", read_grid, options.price_grid, all_prices),
            choose_report=options.choose_report,
            rule_fields=_rule_fields(scenario),
            features=_shown_features(scenario, seats),
        )
        interface._check_names()
        observe = checked("observe", chosen_fields, options.observe, interface.field_sizes)
        return replace(interface, observe=observe)

    @property
    def firms(self) -> int:
        """How many firms there are."""
        return len(self.min_price)

    @property
    def field_sizes(self) -> dict[str, int]:
        """The length of every field that an observation can hold, in the default order."""
        sizes = dict.fromkeys(SCALARS, 1)
        sizes["rival_prices"] = sizes["rivals_experimenting"] = self.firms - 1
        if self.history > 1:
            sizes |= {past: sizes[now] * (self.history - 1) for now, past in PAST_FIELDS.items()}
        sizes |= {name: shown.size for name, shown in self.rule_fields.items()}
        return sizes | dict.fromkeys(self.features, 1)

    @property
    def whole_seasons(self) -> bool:
        """Whether an episode ends with a selling season."""
        left = self.rule_fields.get("season_left")
        return left is not None and left.most is not None and self.periods % left.most[0] == 0

    @property
    def price_limits(self) -> tuple[Floats, Floats]:
        """The lowest and the highest price that each firm can have in any market, ``[firms]``."""
        lowest = np.array([least for least, _ in self.min_price], float)
        highest = np.array([greatest for _, greatest in self.max_price], float)
        return lowest, highest

    def observation_space(self) -> Box:
        """The bounds of the vector, which are the same for every firm."""
        lowest, highest = self.price_limits
        most = UNBOUNDED_LOG if self.scaled else UNBOUNDED
        bounds: dict[str, tuple[float, float]] = {"fee": (0, most)}
        bounds |= dict.fromkeys(("sales", "past_sales", *self.features), (-most, most))
        if self.scaled:
            bounds |= dict.fromkeys(_PRICE_FIELDS, (-1, 1))
        else:
            bounds |= dict.fromkeys(_PRICE_FIELDS, (lowest.min(), highest.max()))
            bounds |= dict.fromkeys(("period", "stage", "interval"), (0, self.periods))
            bounds["delta"] = 0, highest.max()
            bounds["cost"] = 0, max(highest.max(), self.max_cost)
        for name, shown in self.rule_fields.items():
            if shown.most is None:
                bounds[name] = -most, most
            elif not self.scaled:
                bounds[name] = 0, max(*shown.most, 1)
        return box_of(lay_out(self.field_sizes, self.observe), bounds)

    def actions(self, enrolments: Sequence[Enrolment], continuous: Collection[int] = ()) -> Actions:
        """Every firm's actions. The ``continuous`` firms are not kept to the grid."""
        learners = [firm for firm, enrolment in enumerate(enrolments) if enrolment == "learner"]
        return Actions(
            *self.price_limits,
            scaled=self.scaled,
            price_grid=self.price_grid,
            reporting=learners if self.choose_report else (),
            continuous=continuous,
        )

    def profit_units(self, engine: Engine | None = None) -> Floats:
        """The profit that gives a reward of 1, ``[1, firms]``. It is the same in every market."""
        _, highest = self.price_limits
        return highest[None] * self.sales_scale if self.scaled else np.ones((1, self.firms))

    def observer(self, engine: Engine, seats: Sequence[int]) -> Observer:
        """What writes the seats' observations through the engine's episode."""
        seats = list(seats)
        return Observer(self, seats, engine.enrolled[seats], engine.market.cost[:, seats])

    def moved(self, old: int, new: int) -> "Interface":
        """The interface once a firm has moved to another seat, its rivals keeping their order."""

        def reordered(values: Sequence[_Item]) -> list[_Item]:
            rivals = [*values[:old], *values[old + 1 :]]
            return [*rivals[:new], values[old], *rivals[new:]]

        rule_fields = {
            name: each if each.most is None else replace(each, most=reordered(each.most))
            for name, each in self.rule_fields.items()
        }
        return replace(
            self,
            min_price=reordered(self.min_price),
            max_price=reordered(self.max_price),
            rule_fields=rule_fields,
            features={name: reordered(seen_by) for name, seen_by in self.features.items()},
        )

    def _check_names(self) -> None:
        """Refuse a rule's field or a feature that has the name of another field."""
        if taken := sorted(self.rule_fields.keys() & _BUILT_IN_FIELDS):
            raise InputError(
                f"market.rules: the observation already has a field {taken[0]!r}. "
                "Rename the rule's field"
            )
        if taken := sorted(self.features.keys() & {*_BUILT_IN_FIELDS, *self.rule_fields}):
            raise InputError(
                f"market.features.{taken[0]}: the observation already has a field of that name. "
                "Rename the feature"
            )


def _rule_fields(scenario: Scenario) -> dict[str, RuleField]:
    spec, firms = scenario.market, len(scenario.firms)
    if not spec.rule_keys:
        return {}
    most = {}
    if "reprice_every" in spec.rule_keys:
        most["my_turn"] = [1.0] * firms
    if spec.stock is not None:
        most["stock"] = [float(high) for _, high in spec.limits("stock.units", firms)]
        most["season_left"] = [float(spec.stock.season)] * firms
        most["rivals_in_stock"] = [1.0] * firms
    shown = Engine(scenario, np.zeros(1, np.int64), ["none"] * firms).rule_fields(0)
    return {name: RuleField(values.size, most.get(name)) for name, values in shown.items()}


def _shown_features(scenario: Scenario, seats: Sequence[int]) -> dict[str, list[bool]]:
    """The features that any of the seats is shown, and which firms are shown each."""
    if not scenario.market.features:
        return {}
    features = draw_markets(scenario, np.zeros(1, np.int64)).features
    return {each.name: each.seen_by.tolist() for each in features if each.seen_by[seats].any()}


def _usual_scale(scenario: Scenario) -> float:
    """1 for a market in the paper's units, and otherwise the power of ten nearest to its sales.

    Those are mean sales without any rules, at the first prices or else at typical ones, whatever
    the seed.
    """
    spec = scenario.market
    real_units = any(given is not None for given in (spec.size, spec.first_price, spec.price))
    if not (real_units or spec.demand == "loglog"):
        return 1.0
    market = draw_markets(scenario, np.arange(16), seed=0)
    prices = market.typical_prices if market.first_price is None else market.first_price
    sales = market.plain.mean_demand(prices)
    if not (sales > 0).any():
        return 1.0
    power = np.rint(np.log10(sales[sales > 0]).mean())
    return float(np.clip(10.0**power, 1 / LARGEST, LARGEST))
