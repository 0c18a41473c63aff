"""The ``[market]`` table, with its noise and its changes over time."""

import itertools
import numbers
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, model_validator

from .features import EffectSpec, Features
from .rules import RULE_KEYS, OwnRules, Periods, Reference, StockSpec
from .values import (
    LARGEST,
    Number,
    Parameter,
    Relative,
    Section,
    as_lists,
    limits,
    listed,
    name_of,
    number,
    one_of,
    parameter,
    samples_of,
    whole,
    whole_number,
    written,
)

FAMILY_NAMES = ("linear", "logit", "exponential", "semilog", "loglog")
CHANGE_KINDS = ("season", "step", "walk", "feature")
NOISE_KINDS = ("normal", "uniform", "lognormal", "poisson")
#: The keys that state a market as a business knows it, in place of alpha, beta and gamma.
BUSINESS_KEYS = ("price", "units", "elasticity", "diversion")


class Noise(Section, place="in the market's noise = { KEY = ... }"):
    """Demand shocks. A size is a parameter like any other, so it may differ by firm.

    Attributes:
        kind: ``normal``, ``uniform``, ``lognormal`` or ``poisson``.
        sd: The standard deviation, in units of demand.
        relative: It as a share of the firms' mean demand at the Nash prices. For ``lognormal``
            noise it is a share of the firm's own mean demand in that period.

    >>> from cdl_env import Noise, load_scenario
    >>> load_scenario("linear", noise=Noise(kind="lognormal", relative=0.2)).market.noise.kind
    'lognormal'
    """

    kind: Annotated[
        Literal["normal", "uniform", "lognormal", "poisson"], BeforeValidator(one_of(*NOISE_KINDS))
    ] = "normal"
    sd: Parameter | None = None
    relative: Parameter | None = None

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        given = [name for name in ("sd", "relative") if getattr(self, name) is not None]
        if given and self.kind == "poisson":
            raise ValueError(f"the mean sets the spread of Poisson sales: remove {given[0]}")
        if len(given) == 2:
            raise ValueError("give sd or relative, not both")
        if self.kind == "lognormal" and given != ["relative"]:
            raise ValueError(
                "lognormal noise is a factor on demand: give its size as relative, such as 0.5"
            )
        if not given and self.kind == "uniform":
            raise ValueError("uniform noise needs a size: add sd or relative")
        return self


class SeasonSpec(Section):
    """The factor 1 + amplitude × sin(2πt / period), once t periods have passed."""

    period: Annotated[Number, Field(gt=2)]
    amplitude: Annotated[Number, Field(gt=-1, lt=1)]


class StepSpec(Section):
    """A ``factor`` that applies once ``at`` periods have passed."""

    at: Annotated[int, whole(0, int(LARGEST))]
    factor: Annotated[Number, Field(ge=1e-6, le=1e6)]


class ChangeSpec(Section, place="under [[market.changes]]"):
    """One factor on one parameter. Give one of ``season``, ``step``, ``walk`` and ``feature``.

    Attributes:
        parameter: ``alpha``, ``beta``, ``size``, or one of the ``parameters`` of a user's curve.
        walk: The standard deviation of each step of a random walk of the factor's logarithm.
        firms: The firms that it reaches, by seat or by name. The default is all.
    """

    parameter: str
    season: SeasonSpec | None = None
    step: StepSpec | None = None
    walk: Annotated[Number, Field(ge=0)] | None = None
    feature: EffectSpec | None = None
    firms: Annotated[tuple[int | str, ...], BeforeValidator(listed), Field(min_length=1)] | None = (
        None
    )

    @model_validator(mode="after")
    def _one_factor(self) -> Self:
        if sum(getattr(self, kind) is not None for kind in CHANGE_KINDS) != 1:
            raise ValueError(
                "give one of season, step, walk and feature. "
                "For several, add a [[market.changes]] table for each"
            )
        return self


def _demand(value: Any) -> str | type:
    if isinstance(value, type) or (isinstance(value, str) and ":" in value):
        return value
    if not isinstance(value, str):
        raise ValueError(
            "must be a family's name, 'file.py:Class', or a Demand class (not an instance)"
        )
    if value.endswith(".py"):
        raise ValueError(f"name the class too, as in '{value}:MyDemand'")
    return one_of(*FAMILY_NAMES)(value)


def _demand_name(value: str | type) -> str:
    return value if isinstance(value, str) else name_of(value)


def _parameter_or(word: str) -> PlainValidator:
    """An annotation for a parameter that may also be one word."""

    def read(value: Any) -> Any:
        if isinstance(value, str) and value.strip().lower() == word:
            return word
        if isinstance(value, str) and value.isalpha():
            raise ValueError(f'must be a number, a draw or "{word}", not {value!r:.60}')
        return None if value is None else parameter(value)

    return PlainValidator(read)


def _commission(value: Any) -> float:
    share = number(value)
    if not 0 <= share < 1:
        raise ValueError("is a share of revenue, at least 0 and below 1. For 15%, write 0.15")
    return share


def _owners(value: Any) -> tuple[int, ...] | tuple[str, ...]:
    value = as_lists(value)
    if isinstance(value, list | tuple):
        if all(isinstance(owner, str) and owner.strip() for owner in value):
            return tuple(value)
        if all(isinstance(owner, numbers.Real) for owner in value):
            return tuple(whole_number(owner, 0, 10**9) for owner in value)
    raise ValueError(
        "must list each product's owner, all by number or all by name, "
        'as in [0, 0, 1] or ["Acme", "Acme", "Bolt"]'
    )


def absolute(key: str, multiple: Any, *, price: Any, cost: Any, units: Any) -> Any:
    """What a ``Relative`` parameter with this ``key`` comes to, for numbers or for arrays."""
    if key == "of_price":
        return multiple * price
    if key == "of_margin":
        return cost + multiple * (price - cost)
    return multiple * units


class MarketSpec(Section, place="under [market]"):
    """The ``[market]`` table.

    State demand by ``alpha``, ``beta`` and ``gamma``, or by ``price``, ``units``, ``elasticity``
    and ``diversion``. Most values may be a number, a draw, or a list with one for each firm.

    Attributes:
        demand: ``linear``, ``logit``, ``exponential``, ``semilog``, ``loglog``, or a subclass of
            ``Demand``, which a file names as ``file.py:Class``.
        alpha: The level of demand.
        beta: The effect of a firm's own price, which is positive.
        gamma: The cross effects, which logit demand and a single firm do without. As a matrix, row
            i holds the effects on firm i's demand, with 0 on the diagonal. ``{ total = 0.6 }``
            shares that sum among a firm's rivals.
        parameters: Further values for a user's own demand curve, by name.
        price: Each firm's price today.
        units: Its mean sales at those prices.
        elasticity: Its own elasticity there, or ``"optimal"`` for the one at which that price is
            a single product's best response.
        diversion: The share of a firm's lost sales that go to its rivals when it raises its price.
        size: A factor on all demand. It lets logit demand sell more than one unit.
        floor: Whether mean demand stops at 0, as it always does for Poisson sales and stock.
        cost: The cost per unit.
        min_price: The lowest price. For ``semilog`` and ``loglog`` demand it must be above 0.
        max_price: The highest price.
        first_price: Where firms and platforms start, or ``"random"``. The default is ``price`` if
            that is given, and otherwise a random price in the range.
        noise: The shocks to sales.
        changes: The factors by which demand moves over time.
        features: What sellers can see before they set a price, by name.
        price_step: A posted price is rounded to ``min_price`` plus a whole number of these.
        reprice_every: A firm's price changes only in the periods t where t mod this is the offset.
        reprice_offset: That offset.
        cheapest_share: The share of customers who see only the cheapest seller.
        reference: Customers who remember prices, with the keys ``memory``, ``gain`` and ``loss``.
        stock: Limited stock, with the keys ``units``, ``season`` and ``salvage``.
        rules: Subclasses of ``MarketRule``, or their names as ``file.py:Class:key=value``.
        commission: The platform's share of revenue.
        owners: Each product's owner, all by number or all by name.

    >>> from cdl_env import MarketSpec
    >>> market = MarketSpec(price=10, units=100, elasticity=2.5, diversion=0.3, cost=6)
    >>> market.min_price, market.max_price
    (6.0, 20.0)
    """

    demand: Annotated[str | type, PlainValidator(_demand), PlainSerializer(_demand_name)] = "linear"
    alpha: Parameter | None = None
    beta: Parameter | None = None
    gamma: Parameter | None = None
    parameters: Mapping[str, Parameter] = Field(default_factory=dict)
    price: Parameter | None = None
    units: Parameter | None = None
    elasticity: Annotated[Any, _parameter_or("optimal"), PlainSerializer(written)] = None
    diversion: Parameter | None = None
    size: Parameter | None = None
    floor: bool | None = None
    cost: Parameter = 0.0
    min_price: Parameter = 0.0
    max_price: Parameter
    first_price: Annotated[Any, _parameter_or("random"), PlainSerializer(written)] = None
    noise: Noise = Field(default_factory=Noise)
    changes: Annotated[tuple[ChangeSpec, ...], BeforeValidator(listed)] | None = None
    features: Features | None = None
    price_step: Parameter | None = None
    reprice_every: Periods | None = None
    reprice_offset: Periods | None = None
    cheapest_share: Annotated[Number, Field(ge=0, le=1)] | None = None
    reference: Reference | None = None
    stock: StockSpec | None = None
    rules: OwnRules = None
    commission: Annotated[float, BeforeValidator(_commission)] | None = None
    owners: (
        Annotated[
            tuple[int, ...] | tuple[str, ...], PlainValidator(_owners), PlainSerializer(written)
        ]
        | None
    ) = None

    @property
    def owner_names(self) -> list[Any]:
        """What ``owners`` calls each owner: numbers in rising order, or names as they come."""
        names = list(dict.fromkeys(self.owners or ()))
        return names if any(isinstance(name, str) for name in names) else sorted(names)

    @property
    def owner_numbers(self) -> tuple[int, ...] | None:
        """Each seat's owner, by its place in ``owner_names``."""
        return None if self.owners is None else tuple(map(self.owner_names.index, self.owners))

    @property
    def rule_keys(self) -> list[str]:
        """The keys that switch on a market rule here."""
        return [key for key in RULE_KEYS if getattr(self, key)]

    def curve_parameters(self) -> dict[str, Any]:
        """What the demand curve is built from, by name, unless it is stated by ``price``."""
        return self._given("alpha", "beta", "gamma") | dict(self.parameters)

    def per_firm(self) -> dict[str, Any]:
        """Every parameter that is given, by its key below ``market``."""
        values = self._given("alpha", "beta", "gamma")
        for name, value in self.parameters.items():
            values[f"parameters.{name}"] = value
        values |= self._given(*BUSINESS_KEYS, "size", "cost", "min_price", "max_price")
        values |= self._given("first_price", "price_step")
        for name in ("sd", "relative"):
            if getattr(self.noise, name) is not None:
                values[f"noise.{name}"] = getattr(self.noise, name)
        if self.stock is not None:
            values["stock.units"] = self.stock.units
            values["stock.salvage"] = self.stock.salvage
        return values

    def limits(self, key: str, firms: int) -> list[tuple[float, float]]:
        """For each firm, two numbers between which the parameter ``key`` of ``per_firm`` lies."""
        value = self.per_firm()[key]
        if not isinstance(value, Relative):
            return limits(value, firms)
        multiples = limits(value.value, firms)
        prices = limits(self.price, firms)
        units = limits(self.units, firms)
        cost_is_share = isinstance(self.cost, Relative)
        costs = limits(self.cost.value if isinstance(self.cost, Relative) else self.cost, firms)

        found = []
        for ranges in zip(multiples, prices, costs, units, strict=True):
            # The value is linear in each of the four, so its extremes are at their limits.
            corners = []
            for multiple, price, cost, sold in itertools.product(*ranges):
                cost = cost * price if cost_is_share else cost
                corners.append(absolute(value.key, multiple, price=price, cost=cost, units=sold))
            found.append((min(corners), max(corners)))
        return found

    def _given(self, *names: str) -> dict[str, Any]:
        """Those of these keys that have a parameter, and not a word such as ``"random"``."""
        values = {name: getattr(self, name) for name in names}
        return {name: value for name, value in values.items() if not isinstance(value, str | None)}

    @model_validator(mode="before")
    @classmethod
    def _with_usual_range(cls, data: Any) -> Any:
        if not isinstance(data, Mapping) or data.get("price") is None:
            return data
        if "cost" not in data:
            raise ValueError(
                "cost is missing. A market stated by price needs it: give each firm's cost per unit"
            )
        try:
            low, high = _usual_range(parameter(data["price"]), parameter(data["cost"]))
        except (ValueError, TypeError):  # the checks of those two keys say what is wrong
            low, high = 0.0, LARGEST
        return {"min_price": low, "max_price": high, **data}


def _usual_range(price: Any, cost: Any) -> tuple[Any, Any]:
    """The range of a market stated by ``price``: from cost, or a tenth of the price, to twice it.

    A cost that is relative to the price gives a range that is relative too, and starts at cost.
    """
    if isinstance(cost, Relative):
        return {"of_margin": 0}, {"of_price": 2}
    lists = [each for each in (*samples_of(price), *samples_of(cost)) if isinstance(each, tuple)]
    firms = max(map(len, lists), default=1)
    low = []
    high = []
    for (cheapest, dearest), (_, most_cost) in zip(
        limits(price, firms), limits(cost, firms), strict=True
    ):
        low.append(max(min(most_cost, cheapest), cheapest / 10))
        high.append(2 * dearest)
    return (low, high) if firms > 1 else (low[0], high[0])
