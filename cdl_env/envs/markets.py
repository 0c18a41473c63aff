"""A batch of markets in which the caller plays some seats. Every environment is built on it."""

import secrets
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..diagnostics.markets import market_warnings
from ..errors import InputError, MarketWarning, checked
from ..scenario.schema import MAX_MARKETS, MAX_SEED, OVERRIDES
from ..scenario.values import whole_number
from ..suites import is_suite
from ..support.arrays import Bools, Floats
from .episode import Episode
from .fields import Vectors, lay_out
from .interface import Interface
from .options import EnvOptions
from .rendering import Frame, Renderer
from .rewards import check_reward
from .seats import Seats
from .settings import Scenarios, Setting, is_several, load_settings, share_out
from .setup import Setup
from .suite_interface import SuiteInterface

_MOST_VALUES = 200_000_000


class MarketBatch:
    """Plays episode after episode in ``markets`` markets. Arrays are ``[markets, seats, ...]``.

    After a seed, episodes play that seed's markets 0, 1, 2, and so on. Until then every episode
    takes a new random seed, so copies of an environment play different markets.

    Args:
        seed: Seeds the first reset.
        first_market: Is added to every market's number.

    Attributes:
        episodes: The latest episode of each setting that is in play, in the order of the rows.
    """

    def __init__(
        self,
        settings: Sequence[Setting],
        markets: int,
        interface: Interface | SuiteInterface,
        options: EnvOptions,
        seed: int | None = None,
        first_market: int = 0,
    ) -> None:
        self.settings = settings  # first, since unpickling them loads the user's classes
        self.seats = settings[0].seats
        self.markets: int = checked("num_envs", whole_number, markets, 1, MAX_MARKETS)
        self.interface = interface
        self._check_memory()
        for setting in settings:
            check_reward(options.reward, setting.scenario)
        self.observation_fields = lay_out(interface.field_sizes, interface.observe)
        self.observation_space = interface.observation_space()
        self.actions = interface.actions(settings[0].enrolments)
        self.renderer = Renderer(options.render_mode)
        self.episodes: list[Episode] = []
        self.options = options
        self._first_market = first_market
        self._seed = seed
        self._episodes_begun = 0
        self._earlier_periods = 0

    @classmethod
    def of(
        cls,
        source: Scenarios,
        markets: int,
        seats: Seats,
        options: EnvOptions,
        changes: Mapping[str, Any],
    ) -> "MarketBatch":
        """The batch that an environment's arguments describe."""
        if options.fixed_market and is_suite(source):
            raise InputError(
                "fixed_market: keeps market 0, which a suite's scorecard plays too. Leave it out, "
                "or give one scenario"
            )
        settings = load_settings(source, seats, options, changes)
        scenarios = [setting.scenario for setting in settings]
        interface: Interface | SuiteInterface
        if is_several(source):
            interface = SuiteInterface.of(scenarios, options)
        else:
            interface = Interface.of(scenarios[0], settings[0].seats, options)
        seed = scenarios[0].seed if "seed" in changes else None
        if is_suite(source):  # no study has these markets, so training cannot meet a scored one
            return cls(settings, markets, interface, options, seed, first_market=MAX_MARKETS)
        batch = cls(settings, markets, interface, options, seed)
        batch.warn_of_markets()
        return batch

    def warn_of_markets(self) -> None:
        """Give the warnings that a study would give about the scenarios' first markets."""
        for setting in self.settings:
            prefix = f"{setting.scenario.name}: " if len(self.settings) > 1 else ""
            for message in market_warnings(setting.scenario, 1):
                warnings.warn(prefix + message, MarketWarning, stacklevel=4)

    @property
    def setups(self) -> list[Setup]:
        """For each seat: how it sees and acts, and for how many periods it has played."""
        return [
            Setup(
                interface=self.interface,
                seats=[seat],
                enrolment=self.settings[0].enrolments[seat],
                signals=self.settings[0].signals,
                pretraining_periods=self._periods_played(),
            )
            for seat in self.seats
        ]

    @property
    def episode(self) -> Episode:
        """The latest episode of the first market."""
        if not self.episodes:
            raise InputError("no episode is running: call reset() first")
        return self.episodes[0]

    @property
    def fresh_seed(self) -> int | None:
        """The seed, if this episode is its first."""
        return self._seed if self._episodes_begun == 1 else None

    def skip(self, seed: int, episodes: int) -> None:
        """Carry on as if this many of the seed's episodes had been played."""
        self._seed = seed
        self._episodes_begun = episodes

    def reset(self, seed: int | None = None, options: Mapping[str, Any] | None = None) -> Vectors:
        """Start the next episode, or with a seed, that seed's first."""
        first_price = _first_price(options or {})
        begun = self._episodes_begun
        if seed is None:
            seed = self._seed
        else:
            seed = checked("seed", whole_number, seed, 0, 2 * MAX_SEED + 1)
            begun = 0
        drawn_seed = secrets.randbits(63) if seed is None else seed
        ids = self._first_market + begun * self.markets + np.arange(self.markets)
        episodes = [
            Episode(
                setting,
                self.interface,
                self.options,
                rows=rows,
                ids=ids[rows],
                seed=drawn_seed,
                first_price=first_price,
            )
            for setting, rows in share_out(self.settings, self.markets, drawn_seed, begun)
        ]
        self._earlier_periods = self._periods_played()
        self._seed = seed
        self._episodes_begun = begun + 1
        self.episodes = episodes
        return self.observe()

    def check_running(self) -> None:
        """Refuse to go on unless the latest episode has periods left."""
        if not self.episodes or self.episodes[0].over:
            raise InputError(
                "no episode is running: call reset() before step(), and again after an episode ends"
            )

    def step(self, actions: Sequence[Any]) -> tuple[Vectors, Floats]:
        """Play one period, given each seat's actions, and return the observations and rewards.

        A bad action changes nothing.
        """
        self.check_running()
        asked = np.empty((len(self.seats), self.markets))
        factors = {}
        for row, seat in enumerate(self.seats):
            if self.markets == 1:
                asked[row], factors[seat] = self.actions.decode_one(seat, actions[row])
            else:
                asked[row], factors[seat] = self.actions.decode(seat, actions[row], self.markets)
        rewards = [episode.step(asked[:, episode.rows], factors) for episode in self.episodes]
        return self.observe(), np.concatenate(rewards)

    def observe(self) -> Vectors:
        """The seats' vectors after a reset or a step, as a new array."""
        if self.renderer.mode is not None:
            self.renderer.record(self.episodes)
        return np.concatenate([each.observer.read(each.engine) for each in self.episodes])

    def state(self) -> Vectors:
        """The seats' vectors without any plan that the platform keeps from a firm."""
        episodes = self.episodes or [self.episode]
        return np.concatenate([each.observer.read_public(each.engine) for each in episodes])

    def endings(self) -> tuple[Bools, Bools]:
        """``terminated`` and ``truncated``."""
        terminated, truncated = np.zeros((2, self.markets, len(self.seats)), bool)
        if self.episode.over:
            for episode in self.episodes:
                terminated[episode.rows], truncated[episode.rows] = episode.ending
        return terminated, truncated

    def info(self) -> dict[str, Floats]:
        """The seats' own numbers, unscaled, as new arrays. The keys never change."""
        infos = [episode.info() for episode in self.episodes]
        return {name: np.concatenate([info[name] for info in infos]) for name in infos[0]}

    def render(self, market: int = 0) -> Frame:
        """One market's current frame."""
        episode = next((each for each in self.episodes if market < each.rows.stop), self.episode)
        return self.renderer.render(episode, market)

    def _periods_played(self) -> int:
        """The periods that each seat has played, summed over episodes and markets."""
        latest = self.episode.engine.period if self.episodes else 0
        return self._earlier_periods + latest * self.markets

    def _check_memory(self) -> None:
        firms = max(len(setting.scenario.firms) for setting in self.settings)
        values = len(self.seats) * sum(self.interface.field_sizes.values()) + firms**2
        if self.markets * values > _MOST_VALUES:
            raise InputError(
                f"{self.markets:,} markets at once need too much memory. Use fewer, or a shorter "
                "history"
            )


def _first_price(options: Mapping[str, Any]) -> Any:
    """Read the options of ``reset``."""
    if ignored := [key for key in options if key in OVERRIDES and key != "first_price"]:
        warnings.warn(
            f"options: reset takes only first_price. To change {ignored}, make a new environment",
            stacklevel=4,
        )
    return options.get("first_price")


class BatchAdapter:
    """What the environments share. Each gives a ``MarketBatch`` the interface of one library."""

    _batch: MarketBatch

    @property
    def cdl_setups(self) -> list[Setup]:
        """What ``from_policy`` reads."""
        return self._batch.setups

    @property
    def observation_fields(self) -> dict[str, slice]:
        """Where each field lies in an observation."""
        return self._batch.observation_fields

    def render(self) -> Any:
        """A frame of the first market."""
        return self._batch.render()

    def close(self) -> None:
        """Close the window, if there is one."""
        self._batch.renderer.close()
