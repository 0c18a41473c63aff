"""The interface of an agent, and everything that it is allowed to see."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .support.grid import steps_in

if TYPE_CHECKING:
    from .market import Market, Stream
    from .platform import Report, Signal
    from .support.arrays import Bools, Floats, Rows

#: How a firm stands with the platform: outside it, experimenting and reporting, or knowing its
#: demand.
Enrolment = Literal["none", "learner", "clairvoyant"]


@dataclass(frozen=True)
class Seat:
    """What a firm knows from the start.

    Attributes:
        firm: Its position among the ``firms``, from 0.
        periods: The horizon.
        cost, min_price, max_price: Its own, ``[markets]``. Under a commission, ``cost`` is the
            price at which it breaks even.
        enrolments: Every firm's standing with the platform; all ``"none"`` where there is no
            platform.
        random: Its own random numbers, one stream per market.
        truth: The true markets, for an agent that declares itself ``clairvoyant``; otherwise
            ``None``. If ``truth.moves``, it always answers for the coming period.
        first_price: Where the scenario starts it, ``[markets]``, or ``None`` if the scenario does
            not say.
        price_step: The step to which its prices are rounded, ``[markets]``, or ``None`` if any
            price can be posted.
        salvage: What a unit earns if it is left at the end of a season, ``[markets]``, or ``None``
            without stock.
        features: The names of the features that it will be shown.
        owners: The number of each seat's owner, or ``None`` if each has its own.

    Example:
        >>> import cdl_env
        >>> class Middle(cdl_env.Agent):
        ...     def act(self, observation):
        ...         return (self.seat.min_price + self.seat.max_price) / 2
        >>> cdl_env.check_agent(Middle)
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
    features: tuple[str, ...] = ()
    owners: tuple[int, ...] | None = None

    @property
    def products(self) -> list[int]:
        """The seats that have the same owner as this one, itself included."""
        if self.owners is None:
            return [self.firm]
        owner = self.owners[self.firm]
        return [seat for seat in range(self.firms) if self.owners[seat] == owner]

    @property
    def rivals(self) -> "Bools":
        """A mask of the seats whose prices this agent does not set, ``[firms]``."""
        prices_several = self.cost.ndim == 2
        own = self.products if prices_several else self.firm
        return ~np.isin(np.arange(self.firms), own)

    def random_prices(self) -> "Floats":
        """A price drawn uniformly in each market, from the range or from the price step's grid."""
        low, high = self.min_price, self.max_price
        draw = self.random.uniform(*low.shape[1:])
        if self.price_step is None:
            return low + draw * (high - low)
        choices = steps_in(low, high, self.price_step) + 1
        return np.minimum(low + np.floor(draw * choices) * self.price_step, high)

    def take(self, rows: "Rows") -> "Seat":
        """The seat in some of the markets."""
        arrays: dict[str, Any] = {
            name: values[rows]
            for name, values in vars(self).items()
            if isinstance(values, np.ndarray)
        }
        numbers = np.arange(self.markets)[rows]
        truth = None if self.truth is None else self.truth.take(numbers)
        random = self.random.take(numbers)
        return replace(self, markets=len(numbers), random=random, truth=truth, **arrays)


class _RuleFields:
    """Names for what the built-in market rules show.

    Each is ``None`` where its rule is off, except ``my_turn``.
    """

    __slots__ = ()
    rules: Mapping[str, Any]

    @property
    def stock(self) -> Any:
        """The units that the firm has left."""
        return self.rules.get("stock")

    @property
    def season_left(self) -> int | None:
        """The periods left in the selling season, this one included."""
        if "season_left" not in self.rules:
            return None
        return int(np.ravel(self.rules["season_left"])[0])

    @property
    def rivals_in_stock(self) -> "Bools | None":
        """Which of the other firms have stock, in seat order along the last axis."""
        if "rivals_in_stock" not in self.rules:
            return None
        return self.rules["rivals_in_stock"] > 0

    @property
    def my_turn(self) -> bool:
        """Whether the price that the firm asks for now is posted. Out of turn, its last stays."""
        if "my_turn" not in self.rules:
            return True
        return bool(np.ravel(self.rules["my_turn"])[0])


@dataclass(slots=True)
class Observation(_RuleFields):
    """What a firm sees before it sets a price.

    Attributes:
        period: How many periods have passed.
        prices: All firms' prices in the last period, ``[markets, firms]``. Before the first period
            they are the scenario's ``first_price``, or else drawn uniformly from the ranges.
        sales: Its own sales in the last period, ``[markets]``; 0 before the first.
        recommended: The price that the platform asks of it, ``[markets]``; its last price if it is
            not enrolled.
        signal: What the platform tells it, or ``None`` where no firm is enrolled.
        periods_left: For how many periods the signal holds, this one included.
        fee: What the platform charged it in the last period, ``[markets]``.
        visibility: The factor by which the platform scales its demand, ``[markets]``.
        rules: What the market's rules show it, by name, as arrays with markets on the first axis.
            The built-in rules' fields are also the attributes ``stock``, ``season_left``,
            ``rivals_in_stock`` and ``my_turn``.
        features: The coming period's value of each feature that is shown to it, by name,
            ``[markets]``.

    Example:
        >>> import cdl_env
        >>> class Follow(cdl_env.Agent):
        ...     def act(self, observation):
        ...         return observation.prices[:, self.seat.rivals].min(axis=1)
        >>> cdl_env.check_agent(Follow)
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
    features: Mapping[str, "Floats"] = field(default_factory=dict)

    def take(self, rows: "Rows") -> "Observation":
        """The observation in some of the markets."""
        part = _PartOfObservation(
            self.period,
            self.prices[rows],
            self.sales[rows],
            self.recommended[rows],
            self.signal,
            self.periods_left,
            self.fee[rows],
            self.visibility[rows],
            _take_each(self.rules, rows),
            _take_each(self.features, rows),
        )
        part.uncut_rows = rows
        return part


def _take_each(arrays: Mapping[str, "Floats"], rows: "Rows") -> dict[str, "Floats"]:
    if not arrays:
        return {}
    return {name: values[rows] for name, values in arrays.items()}


class _PartOfObservation(Observation):
    """Some markets of an observation. Cutting the signal is slow, so it waits until it is read.

    Attributes:
        uncut_rows: The rows still to be taken from the signal, or ``None`` once that is done.
    """

    __slots__ = ("_signal", "uncut_rows")
    _signal: "Signal | None"
    uncut_rows: "Rows | None"

    @property
    def signal(self) -> "Signal | None":
        if self._signal is not None and self.uncut_rows is not None:
            self.signal = self._signal.take(self.uncut_rows)
        return self._signal

    @signal.setter
    def signal(self, signal: "Signal | None") -> None:
        self._signal = signal
        self.uncut_rows = None

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is a plain observation."""
        return Observation, tuple(getattr(self, each.name) for each in fields(self))


@dataclass(slots=True)
class Outcome:
    """What a firm saw over a span of ``periods`` periods in which no price changed.

    Attributes:
        prices: The prices that were posted, ``[markets, firms]``. Learn from these: a rule or a
            study may post another price than the agent asked for.
        sales: Its own mean sales per period, ``[markets]``.
        profit: Its own mean realised profit per period, after any fee, ``[markets]``.

    Example:
        >>> import numpy as np
        >>> from cdl_env import Outcome
        >>> outcome = Outcome(1, np.array([[2.0, 3.0]]), np.array([5.0]), np.array([10.0]))
        >>> outcome.prices[:, 0] * outcome.sales
        array([10.])
    """

    periods: int
    prices: "Floats"
    sales: "Floats"
    profit: "Floats"

    def take(self, rows: "Rows") -> "Outcome":
        """The outcome in some of the markets."""
        return Outcome(self.periods, self.prices[rows], self.sales[rows], self.profit[rows])


class Agent(ABC):
    """One seat's policy in a whole batch of markets. Its constructor's arguments are its options.

    A market's result must not depend on the batch: treat rows separately, and take randomness from
    ``self.seat.random``. ``check_agent`` tests that.

    Attributes:
        enrolment: Its standing with the platform.
        clairvoyant: Whether it is handed the true markets, as ``seat.truth``. Results say so.
        pretraining_periods: How many periods it learned from before the game. Results say so.
        batch_limit: The most markets that it can take at once, if memory sets a limit.
        caveat: What a reader should know wherever it is ranked.

    Example:
        >>> import cdl_env
        >>> class Markup(cdl_env.Agent):
        ...     def __init__(self, margin: float = 3.0):
        ...         self.margin = margin
        ...     def act(self, observation):
        ...         return self.seat.cost + self.margin
        >>> result = cdl_env.run("linear", firms=[Markup, "cdl"], markets=2, periods=10)
        >>> result.firms[0].mean_price.mean
        3.0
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
        """For how many periods the price just given holds. ``act`` is called again after them."""
        return 1

    def observe(self, outcome: Outcome) -> None:  # noqa: B027
        """Learn from a span. Spans cover every period, and are one period unless it holds."""

    def report(self, honest: "Report") -> "Report":
        """What a learner tells the platform at the end of a stage, given its honest estimate."""
        return honest

    def files(self) -> list[Path]:
        """Files and folders that its behaviour depends on. Read them through ``cdl_env.locate``."""
        return []


class OwnerAgent(Agent):
    """One policy for all the products of an owner. Name it in each of that owner's seats.

    It is an ``Agent`` with one more axis: its seat's costs and ranges, its sales and profits, and
    the prices that it gives are ``[markets, products]``, in the order of ``seat.products``. So are
    the fields of the market's rules. It sees each feature that any of its products is shown. It
    cannot enrol with a platform.

    Example:
        >>> import cdl_env
        >>> class Markups(cdl_env.OwnerAgent):
        ...     def act(self, observation):
        ...         return self.seat.cost + [2.0, 3.0]
        >>> firms = [Markups, Markups, "fixed"]
        >>> result = cdl_env.run("linear_3", owners=[0, 0, 1], firms=firms, markets=2, periods=10)
        >>> [firm.mean_price.mean for firm in result.firms[:2]]
        [2.0, 3.0]
    """


class Compliant(Agent):
    """Posts the price that the platform asks for.

    A match plays it fastest while a subclass keeps this ``act`` and ``hold``.

    Attributes:
        alone: Whether it has a platform to itself, where others with the same mechanism would share
            one.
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

    ``prices`` is ``[firms]``, ``features`` holds numbers, and ``periods`` is the horizon.

    Example:
        >>> import cdl_env
        >>> class Cheapest(cdl_env.SimpleAgent):
        ...     def act(self, observation):
        ...         return max(observation.rival_prices.min() - 0.1, observation.cost)
        >>> cdl_env.check_agent(Cheapest)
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
    features: Mapping[str, float] = field(default_factory=dict)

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

    It may declare ``enrolment``, ``pretraining_periods``, ``caveat`` and ``files`` as an ``Agent``
    does.

    Example:
        >>> import cdl_env
        >>> class Guess(cdl_env.SimpleAgent):
        ...     def act(self, observation):
        ...         return observation.random.uniform(observation.min_price, observation.max_price)
        >>> cdl_env.check_agent(Guess)
    """

    enrolment: Literal["none", "learner"] = "none"

    @abstractmethod
    def act(self, observation: SimpleObservation) -> float:
        """The price to post in this period."""
