"""The interface of an agent, and everything that it is allowed to see."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .support.grid import steps_in

if TYPE_CHECKING:
    from .market import Market, Stream
    from .platform import Report, Signal
    from .support.arrays import Bools, Floats

#: How a firm stands with the platform: outside it, experimenting and reporting, or knowing its demand.
Enrolment = Literal["none", "learner", "clairvoyant"]


@dataclass(frozen=True)
class Seat:
    """What a firm knows from the start.

    Attributes:
        firm: Its position among the ``firms``, from 0.
        periods: The horizon.
        cost, min_price, max_price: Its own, ``[markets]``.
        enrolments: Every firm's standing with the platform; all ``"none"`` where there is no platform.
        random: Its own random numbers, one stream per market.
        truth: The true markets, for an agent that declares itself ``clairvoyant``; otherwise ``None``.
            If ``truth.moves``, it always answers for the coming period.
        first_price: Where the scenario starts it, ``[markets]``, or ``None`` if the scenario does not say.
        price_step: The step to which its prices are rounded, ``[markets]``, or ``None`` if any price can be posted.
        salvage: What a unit earns if it is left at the end of a season, ``[markets]``, or ``None`` without stock.
    """

    firm: int
    firms: int
    markets: int
    periods: int
    cost: "Floats"
    min_price: "Floats"
    max_price: "Floats"
    enrolments: tuple[Enrolment, ...]
    random: "Stream"
    truth: "Market | None" = None
    first_price: "Floats | None" = None
    price_step: "Floats | None" = None
    salvage: "Floats | None" = None

    @property
    def rivals(self) -> "Bools":
        """A mask of the other firms, ``[firms]``."""
        return np.arange(self.firms) != self.firm

    def random_prices(self) -> "Floats":
        """A price drawn uniformly from the firm's range in each market, or from its grid if there is a price step."""
        low, high, step = self.min_price, self.max_price, self.price_step
        if step is None:
            return low + self.random.uniform() * (high - low)
        return np.minimum(
            low + np.floor(self.random.uniform() * (steps_in(low, high, step) + 1)) * step, high
        )


class _RuleFields:
    """Names for what the built-in market rules show. Each is ``None`` where its rule is off, except ``my_turn``."""

    __slots__ = ()
    rules: Mapping[str, Any]

    @property
    def stock(self) -> Any:
        """The units that the firm has left."""
        return self.rules.get("stock")

    @property
    def season_left(self) -> int | None:
        """The periods left in the selling season, this one included."""
        return int(np.ravel(self.rules["season_left"])[0]) if "season_left" in self.rules else None

    @property
    def rivals_in_stock(self) -> "Bools | None":
        """Which of the other firms have stock, in seat order along the last axis."""
        return self.rules["rivals_in_stock"] > 0 if "rivals_in_stock" in self.rules else None

    @property
    def my_turn(self) -> bool:
        """Whether the price that the firm asks for now will be posted. Out of turn, its last price stays."""
        return bool(np.ravel(self.rules["my_turn"])[0]) if "my_turn" in self.rules else True


@dataclass(slots=True)
class Observation(_RuleFields):
    """What a firm sees before it sets a price.

    Attributes:
        period: How many periods have passed.
        prices: All firms' prices in the last period, ``[markets, firms]``. Before the first period they are
            the scenario's ``first_price``, or else drawn uniformly from the ranges.
        sales: Its own sales in the last period, ``[markets]``; 0 before the first.
        recommended: The price that the platform asks of it, ``[markets]``; its last price if not enrolled.
        signal: What the platform tells it, or ``None`` where no firm is enrolled.
        periods_left: For how many periods the signal holds, this one included.
        fee: What the platform charged it in the last period, ``[markets]``.
        visibility: The factor by which the platform scales its demand, ``[markets]``.
        rules: What the market's rules show it, by name, as arrays with markets on the first axis. The built-in rules'
            fields are also the attributes ``stock``, ``season_left``, ``rivals_in_stock`` and ``my_turn``.
    """

    period: int
    prices: "Floats"
    sales: "Floats"
    recommended: "Floats"
    signal: "Signal | None"
    periods_left: int
    fee: "Floats"
    visibility: "Floats"
    rules: Mapping[str, "Floats"] = field(default_factory=dict)


@dataclass(slots=True)
class Outcome:
    """What a firm saw over a span of ``periods`` periods in which no price changed.

    Attributes:
        prices: ``[markets, firms]``.
        sales: Its own mean sales per period, ``[markets]``.
        profit: Its own mean realised profit per period, after any fee, ``[markets]``.
    """

    periods: int
    prices: "Floats"
    sales: "Floats"
    profit: "Floats"


class Agent(ABC):
    """One seat's policy in a whole batch of markets. Its constructor's arguments are its options.

    A market's result must not depend on the batch: treat rows separately, and take randomness from
    ``self.seat.random``.

    Attributes:
        enrolment: Its standing with the platform.
        clairvoyant: Whether it is handed the true markets, as ``seat.truth``. Results say so.
        pretraining_periods: How many periods it learned from before the scored ones. Results say so.
        batch_limit: The most markets that it can take at once, if memory sets a limit.
        caveat: What a reader should know wherever it is ranked.
    """

    enrolment: Enrolment = "none"
    clairvoyant: bool = False
    pretraining_periods: int = 0
    batch_limit: int | None = None
    caveat: str = ""
    seat: Seat

    def start(self, seat: Seat) -> None:
        """Set up for a new batch of markets. ``self.seat`` is set before this is called."""
        self.seat = seat

    @abstractmethod
    def act(self, observation: Observation) -> ArrayLike:
        """The price to post, ``[markets]`` or one for all. A price out of range is clipped."""

    def hold(self, observation: Observation) -> int:
        """For how many periods the price just given holds. ``act`` is next called when they have passed."""
        return 1

    def observe(self, outcome: Outcome) -> None:  # noqa: B027
        """Learn from a span of periods. Spans cover every period, and are one period long unless it holds."""

    def report(self, honest: "Report") -> "Report":
        """What a learner tells the platform at the end of a stage, given its honest estimate."""
        return honest

    def files(self) -> list[Path]:
        """Files and folders that its behaviour depends on. Read them through ``cdl_env.locate``."""
        return []


class Compliant(Agent):
    """Posts the price that the platform asks for. The engine plays it fastest while ``act`` and ``hold`` are these.

    Attributes:
        alone: Whether it has a platform to itself, where others with the same mechanism would share one.
    """

    enrolment: Enrolment = "learner"
    alone: bool = False

    def act(self, observation: Observation) -> ArrayLike:
        return observation.recommended

    def hold(self, observation: Observation) -> int:
        return observation.periods_left


@dataclass(slots=True)
class SimpleObservation(_RuleFields):
    """An ``Observation`` of one market, with the firm's ``Seat`` folded in.

    ``prices`` is ``[firms]``, and ``periods`` is the horizon.
    """

    period: int
    prices: "Floats"
    sales: float
    recommended: float
    firm: int
    cost: float
    min_price: float
    max_price: float
    random: np.random.Generator
    periods: int = 0
    rules: Mapping[str, Any] = field(default_factory=dict)
    price_step: float | None = None
    salvage: float | None = None

    @property
    def own_price(self) -> float:
        """The firm's price in the last period."""
        return float(self.prices[self.firm])

    @property
    def rival_prices(self) -> "Floats":
        """The other firms' prices in the last period, ``[firms - 1]``."""
        return np.concatenate([self.prices[: self.firm], self.prices[self.firm + 1 :]])


class SimpleAgent(ABC):
    """A policy for one market: an observation in, a price out. Each market gets its own instance.

    It may declare ``enrolment``, ``pretraining_periods`` and ``files`` as an ``Agent`` does.
    """

    enrolment: Literal["none", "learner"] = "none"

    @abstractmethod
    def act(self, observation: SimpleObservation) -> float:
        """The price to post in this period."""
