"""The interface of an agent, and everything that it is allowed to see."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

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

    @property
    def rivals(self) -> "Bools":
        """A mask of the other firms, ``[firms]``."""
        return np.arange(self.firms) != self.firm

    def random_prices(self) -> "Floats":
        """A price drawn uniformly from the firm's range in each market."""
        return self.min_price + self.random.uniform() * (self.max_price - self.min_price)


@dataclass(slots=True)
class Observation:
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
    """

    period: int
    prices: "Floats"
    sales: "Floats"
    recommended: "Floats"
    signal: "Signal | None"
    periods_left: int
    fee: "Floats"
    visibility: "Floats"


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
class SimpleObservation:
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
