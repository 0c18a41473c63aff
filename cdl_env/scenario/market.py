"""The ``[market]`` table, with its noise and its changes over time."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, model_validator

from .rules import RULE_KEYS, OwnRules, Periods, Reference, Stock
from .values import (
    LARGEST,
    Number,
    Parameter,
    Section,
    limits,
    name_of,
    one_of,
    parameter,
    samples_of,
    whole,
)

FAMILY_NAMES = ("linear", "logit", "exponential", "semilog", "loglog")
NOISE_KINDS = ("normal", "uniform", "lognormal", "poisson")
#: The keys that state a market as a business knows it, in place of alpha, beta and gamma.
BUSINESS_KEYS = ("price", "units", "elasticity", "diversion")


class Noise(Section, place="in the market's noise = { KEY = ... }"):
    """Demand shocks. A size is a parameter like any other, so it may differ by firm.

    Attributes:
        sd: The standard deviation, in units of demand.
        relative: It as a share of the firms' mean demand at the Nash prices; for ``lognormal`` noise, as a share
            of the firm's own mean demand in that period.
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


class Season(Section):
    """The factor 1 + amplitude × sin(2πt / period), once t periods have passed."""

    period: Annotated[Number, Field(gt=2)]
    amplitude: Annotated[Number, Field(gt=-1, lt=1)]


class Step(Section):
    """A ``factor`` that applies once ``at`` periods have passed."""

    at: Annotated[int, whole(0, int(LARGEST))]
    factor: Annotated[Number, Field(ge=1e-6, le=1e6)]


def _listed(value: Any) -> Any:
    return (value,) if isinstance(value, str | int | Mapping | Change) else value


class Change(Section, place="under [[market.changes]]"):
    """One factor on one parameter.

    Attributes:
        parameter: ``alpha``, ``beta``, ``size``, or one of the ``parameters`` of a user's demand curve.
        walk: The standard deviation of each step of a random walk of the factor's logarithm.
        firms: The firms that it reaches, by seat or by name. The default is all.
    """

    parameter: str
    season: Season | None = None
    step: Step | None = None
    walk: Annotated[Number, Field(ge=0)] | None = None
    firms: (
        Annotated[tuple[int | str, ...], BeforeValidator(_listed), Field(min_length=1)] | None
    ) = None

    @model_validator(mode="after")
    def _one_factor(self) -> Self:
        if sum(kind is not None for kind in (self.season, self.step, self.walk)) != 1:
            raise ValueError(
                "give one of season, step and walk. For several, add a [[market.changes]] table for each"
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


class MarketSpec(Section, place="under [market]"):
    """The ``[market]`` table. State demand by ``alpha``, ``beta`` and ``gamma``, or by ``price`` and the next three.

    Attributes:
        parameters: Further per-firm values for a user's own demand curve.
        size: A factor on all demand.
        floor: Whether mean demand stops at 0, as it always does for Poisson sales.
        first_price: Where firms and platforms start. The default is ``price``, or else a random price.
        price, units, elasticity: Each firm's price today, and its mean sales and own elasticity there.
        diversion: The share of the sales that a firm loses by raising its price which go to its rivals.
        price_step: A posted price is rounded to ``min_price`` plus a whole number of these.
        reprice_every, reprice_offset: A firm's price changes only in the periods t where t mod every = offset.
        cheapest_share: The share of customers who see only the cheapest seller.
        reference: Customers who remember prices, with the keys ``memory``, ``gain`` and ``loss``.
        stock: Limited stock, with the keys ``units``, ``season`` and ``salvage``.
        rules: Subclasses of ``MarketRule``, or their names as ``file.py:Class``.
    """

    demand: Annotated[str | type, PlainValidator(_demand), PlainSerializer(_demand_name)] = "linear"
    alpha: Parameter | None = None
    beta: Parameter | None = None
    gamma: Parameter | None = None
    parameters: Mapping[str, Parameter] = Field(default_factory=dict)
    price: Parameter | None = None
    units: Parameter | None = None
    elasticity: Parameter | None = None
    diversion: Parameter | None = None
    size: Parameter | None = None
    floor: bool | None = None
    cost: Parameter = 0.0
    min_price: Parameter = 0.0
    max_price: Parameter
    first_price: Parameter | None = None
    noise: Noise = Field(default_factory=Noise)
    changes: Annotated[tuple[Change, ...], BeforeValidator(_listed)] | None = None
    price_step: Parameter | None = None
    reprice_every: Periods | None = None
    reprice_offset: Periods | None = None
    cheapest_share: Annotated[Number, Field(ge=0, le=1)] | None = None
    reference: Reference | None = None
    stock: Stock | None = None
    rules: OwnRules = None

    @property
    def rule_keys(self) -> list[str]:
        """The keys that switch on a market rule here."""
        return [key for key in RULE_KEYS if getattr(self, key)]

    def curve_parameters(self) -> dict[str, Any]:
        """What the demand curve is built from, by name, unless it is stated by ``price``."""
        return self._given("alpha", "beta", "gamma") | dict(self.parameters)

    def per_firm(self) -> dict[str, Any]:
        """Every parameter that is given, by its key below ``market``."""
        own = {f"parameters.{name}": value for name, value in self.parameters.items()}
        noise = {
            f"noise.{name}": size
            for name in ("sd", "relative")
            if (size := getattr(self.noise, name)) is not None
        }
        rest = self._given(
            *BUSINESS_KEYS, "size", "cost", "min_price", "max_price", "first_price", "price_step"
        )
        stock = (
            {}
            if self.stock is None
            else {"stock.units": self.stock.units, "stock.salvage": self.stock.salvage}
        )
        return self._given("alpha", "beta", "gamma") | own | rest | noise | stock

    def _given(self, *names: str) -> dict[str, Any]:
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    @model_validator(mode="before")
    @classmethod
    def _usual_range(cls, data: Any) -> Any:
        """A market stated by ``price`` ranges from cost, or a tenth of the price, to twice the price."""
        if not isinstance(data, Mapping) or data.get("price") is None:
            return data
        if "cost" not in data:
            raise ValueError(
                "cost is missing. A market stated by price needs it: give each firm's cost per unit"
            )
        try:
            price, cost = parameter(data["price"]), parameter(data["cost"])
            firms = max(
                len(v) if isinstance(v, tuple) else 1
                for v in (*samples_of(price), *samples_of(cost))
            )
            pairs = list(zip(limits(price, firms), limits(cost, firms), strict=True))
            low = [max(min(costs[1], prices[0]), prices[0] / 10) for prices, costs in pairs]
            high = [2 * prices[1] for prices, _ in pairs]
        except (ValueError, TypeError):  # the checks of those two keys say what is wrong
            low, high, firms = [0.0], [LARGEST], 1
        return {
            "min_price": low if firms > 1 else low[0],
            "max_price": high if firms > 1 else high[0],
            **data,
        }
