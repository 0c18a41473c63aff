"""The scenario schema. A file and typed Python say the same things."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    model_validator,
)

from ..support.entry_points import registered, registered_name
from .firm import Firm as Firm
from .firm import plain as plain
from .market import FAMILY_NAMES as FAMILY_NAMES
from .market import MarketSpec as MarketSpec
from .market import Noise as Noise
from .market_checks import check_market
from .values import Number, Section, one_of, whole, whole_number

MAX_FIRMS = 1_000
MAX_MARKETS = 10_000_000
MAX_PERIODS = 1_000_000_000
MAX_SEATS = 20_000_000  # markets × firms: each has a row in the results
MAX_SEED = 2**63 - 1
MIN_VISIBILITY = 0.01  # a firm with no sales at all could estimate nothing


# The lambda hides the signature of ``plain``, into which pydantic would read a meaning.
_AS_PLAIN = PlainSerializer(lambda value: plain(value))


def _firms(value: Any) -> tuple[Firm, ...]:
    if isinstance(value, numbers.Real):
        value = ["cdl"] * whole_number(value, 1, MAX_FIRMS)
    if not isinstance(value, list | tuple) or not 1 <= len(value) <= MAX_FIRMS:
        raise ValueError(f'must be a list of 1 to {MAX_FIRMS:,} agents, such as ["cdl", "myopic"]')
    return tuple(Firm.of(item) for item in value)


def _names(value: Any) -> tuple[str, ...]:
    is_list = isinstance(value, list | tuple)
    if not is_list or not all(isinstance(name, str) and name.strip() for name in value):
        raise ValueError(
            'must be a list of text with one name for each firm, such as ["Acme", "Bolt"]'
        )
    if len(set(value)) < len(value):
        raise ValueError("must all differ")
    return tuple(value)


def _texts(value: Any) -> tuple[str, ...]:
    if not isinstance(value, list | tuple) or not all(isinstance(text, str) for text in value):
        raise ValueError("must be a list of text, which may be empty")
    return tuple(value)


class Enforcement(Section, place="under [platform.enforcement]"):
    """The ``[platform.enforcement]`` table. Without it the platform checks nothing.

    Attributes:
        fee: What a firm pays in each period under penalty.
        visibility: The factor on its demand in those periods.
        duration: For how many periods a penalty goes on after an offence.
        tolerance: How far a price may be from the scheduled one, as a share of that.
        audit: Whether to test each report against the stage's sales.
        false_alarm_rate: The most that an audit may fail a firm that reports its true linear
            demand.
        outsiders: Whether firms that do not enrol are under penalty throughout.

    >>> from cdl_env import Enforcement, load_scenario
    >>> load_scenario("linear", enforcement=Enforcement(fee=2)).platform.enforcement.duration
    10
    """

    fee: Annotated[Number, Field(ge=0)] = 0.0
    visibility: Annotated[Number, Field(ge=MIN_VISIBILITY, le=1)] = 1.0
    duration: Annotated[int, whole(1, MAX_PERIODS)] = 10
    tolerance: Annotated[Number, Field(ge=0)] = 0.005
    audit: bool = False
    false_alarm_rate: Annotated[Number, Field(ge=1e-12, le=1)] = 0.01
    outsiders: bool = False


def _mechanism(value: Any) -> str | type:
    if isinstance(value, type) or (isinstance(value, str) and ":" in value):
        return value
    if not isinstance(value, str):
        raise ValueError(
            "must be a mechanism's name, 'file.py:Class', or a Platform class (not an instance)"
        )
    if value.endswith(".py"):
        raise ValueError(f"name the class too, as in '{value}:MyMechanism'")
    choose = one_of(*registered("mechanisms"), "none")
    return registered_name("mechanisms", value.strip()) or choose(value)


class PlatformSpec(Section, place="under [platform]"):
    """The ``[platform]`` table. Any key that is not listed here is an option of the mechanism.

    Attributes:
        mechanism: A registered name, ``package.module:Class``, ``path/to/file.py:Class``, the
            class itself, or ``"none"``. It may carry its options: ``"adaptive:growth=1.3"``.
        initial_interval: The length I₀ of an interval in the first stage, in periods.
        growth: The factor v by which that length grows, so that stage n has intervals of
            floor(I₀ vⁿ) periods. Each mechanism has its own defaults: 1 and 2 for ``cdl``.
        enforcement: What the platform checks and penalises.
        objective: ``"own"``, the default, prices each owner's products for that owner's profit.
            ``"joint"`` prices all enrolled firms for their total profit, as a vendor might.

    >>> from cdl_env import PlatformSpec
    >>> PlatformSpec(mechanism="adaptive:growth=1.3").growth
    1.3
    """

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Annotated[Any, _AS_PLAIN]] = Field(init=False)

    mechanism: Annotated[str | type, PlainValidator(_mechanism), _AS_PLAIN] = "cdl"
    initial_interval: Annotated[int, whole(1, MAX_PERIODS)] | None = None
    growth: Annotated[Number, Field(ge=1, le=1000)] | None = None
    enforcement: Enforcement | None = None
    objective: (
        Annotated[Literal["own", "joint"], BeforeValidator(one_of("own", "joint"))] | None
    ) = None

    @property
    def choice(self) -> Firm:
        """The mechanism with its options, in the form that names an agent."""
        clock = {"initial_interval": self.initial_interval, "growth": self.growth}
        shared = {name: value for name, value in clock.items() if value is not None}
        return Firm(self.mechanism, **shared, **(self.model_extra or {}))

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, cls):
            return data
        if not isinstance(data, Mapping):
            raise ValueError(f'must be a table such as {{ mechanism = "cdl" }}, not {data!r:.60}')
        if isinstance(named := data.get("mechanism"), str | Firm):
            chosen = Firm.of(named)
            data = {**data, **chosen.options, "mechanism": chosen.agent}
        # These have no other options, so a slip is caught without loading them.
        if str(data.get("mechanism", "cdl")).lower() in ("cdl", "adaptive", "none"):
            cls._refuse_unknown(data)
        return data

    @model_validator(mode="after")
    def _someone_to_enforce(self) -> Self:
        if self.mechanism == "none" and self.enforcement is not None:
            raise ValueError(
                'enforcement needs a mechanism. Choose one, such as "cdl", or remove enforcement'
            )
        if self.mechanism == "none" and self.objective == "joint":
            raise ValueError(
                'objective needs a mechanism. Choose one, such as "robust-v2", or remove objective'
            )
        return self


class Scenario(Section, place="at the top, above the first [table]"):
    """A whole scenario: who plays, in which markets, under which platform, and for how long.

    Attributes:
        name: The title of reports. A file's default is its own name.
        description: A line about the scenario.
        periods: The horizon, T.
        markets: How many independent markets to draw and play.
        seed: Fixes the markets, the shocks and the agents' randomness.
        firms: For each seat a name, a table with its options, or ``"name:key=value,key=value"``.
            A number means that many ``cdl`` firms.
        names: What reports call the firms, in seat order.
        fit_warnings: The warnings of the fit that wrote this scenario, which every study repeats.
            No study then advises a wider price range.
        market: Demand, costs, price ranges, noise and rules.
        platform: The mechanism, and what it enforces.

    >>> from cdl_env import MarketSpec, Scenario
    >>> market = MarketSpec(alpha=4, beta=1, gamma=0.5, max_price=6)
    >>> Scenario(firms=["cdl", "myopic"], market=market).to_dict()["firms"]
    ['cdl', 'myopic']
    """

    name: str = "scenario"
    description: str = ""
    periods: Annotated[int, whole(1, MAX_PERIODS)] = 10_000
    markets: Annotated[int, whole(1, MAX_MARKETS)] = 100
    seed: Annotated[int, whole(0, MAX_SEED)] = 0
    firms: Annotated[Sequence[Firm], PlainValidator(_firms), _AS_PLAIN]
    names: Annotated[Sequence[str], BeforeValidator(_names)] | None = None
    fit_warnings: Annotated[Sequence[str], BeforeValidator(_texts)] | None = None
    market: MarketSpec
    platform: PlatformSpec = Field(default_factory=PlatformSpec)

    @classmethod
    def _keys(cls) -> Iterable[str]:
        return OVERRIDES

    def to_dict(self) -> dict[str, Any]:
        """The scenario as a file would give it."""
        return self.model_dump(mode="json", exclude_none=True)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        firms = len(self.firms)
        if self.markets * firms > MAX_SEATS:
            raise ValueError(
                f"markets: with {firms} firms, use at most {MAX_SEATS // firms:,} markets"
            )
        if self.names is not None and len(self.names) != firms:
            raise ValueError(
                f"names: has {len(self.names)} entries for {firms} firms. Give one for each firm"
            )
        check_market(self.market, firms, self.periods, self.names)
        return self


#: The keys that ``load_scenario`` takes as keywords.
OVERRIDES = (*Scenario.model_fields, *MarketSpec.model_fields, *PlatformSpec.model_fields)


def section_of(key: str) -> str | None:
    """The table that holds ``key``, if it is one of the market's or the platform's."""
    if key in MarketSpec.model_fields:
        return "market"
    return "platform" if key in PlatformSpec.model_fields else None
