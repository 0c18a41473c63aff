"""The multi-agent batch: several seats in many markets, as plain arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import Space
from gymnasium.spaces import Box, Discrete, MultiDiscrete

from ..errors import InputError, checked
from ..scenario.schema import MAX_MARKETS
from ..scenario.values import whole_number
from ..support.arrays import Bools, Floats
from .fields import Vectors
from .markets import BatchAdapter, MarketBatch
from .options import split_keywords
from .seats import Seats
from .settings import Scenarios


def batch_env(
    scenario: Scenarios = None, num_markets: int = 32, seats: Seats = "all", **options: Any
) -> "BatchEnv":
    """Make an environment in which you play several seats in many markets at once.

    It needs no library but NumPy. Every environment takes the options from ``rivals`` on, except
    that PettingZoo's has no ``rivals`` and no ``enrolled``.

    Args:
        scenario: A preset's name, a file, a dictionary or a ``Scenario``. The default is the
            preset ``linear``. Or a suite, a suite's name or a list of scenarios, whose markets
            then share one layout of observations that fits any market.
        num_markets: How many markets are played at once.
        seats: The seats that you play, by number or name: one, a list, or ``"all"``. Among
            scenarios that differ in their number of firms, ``"all"`` is seat 0 alone.
        rivals: Agents for the other seats, in place of the scenario's: a list, which sets the
            number of firms, or one agent for all of them.
        enrolled: Whether your seats join the scenario's platform. They get recommended prices,
            need not follow them, and report honestly.
        reward: ``"profit"``, the default, or ``"loss"``, which pays minus the share of the best
            response's profit that was missed. That uses the true demand, so it is for training
            only.
        observe: The fields that the observation holds, in order, such as
            ``["price", "rival_prices"]``. The default is all of them.
        history: For how many periods the observation holds prices and own sales. The default is 1.
        scaled: Put actions in [-1, 1], and scale observations and profit. The default is true,
            except on PettingZoo.
        sales_scale: The number of units that counts as 1 when scaling. The default is 1, or for
            one scenario in real units, the power of ten nearest to its sales.
        price_grid: A number of evenly spaced prices, or for one scenario the prices themselves.
            An action is then an index.
        choose_report: Enrol the seats, and give each action two more entries, which scale the
            intercept and the slope of the seat's report.
        fixed_market: Keep the scenario's market 0 in every episode, with new shocks. Otherwise
            each episode draws new markets.
        render_mode: ``"ansi"``, ``"rgb_array"`` or ``"human"``.
        **options: Changes to every scenario, as for ``load_scenario``. ``seed`` also seeds the
            first reset. Without a seed, every reset draws its markets at random.

    Examples:
        >>> import cdl_env
        >>> env = cdl_env.batch_env("linear", 8, periods=100)
        >>> observations, info = env.reset(seed=0)
        >>> observations.shape
        (8, 2, 13)
        >>> observations, rewards, terminated, truncated, info = env.step(env.action_space.sample())
        >>> rewards.shape
        (8, 2)
    """
    num_markets = checked("num_markets", whole_number, num_markets, 1, MAX_MARKETS)
    return BatchEnv(MarketBatch.of(scenario, num_markets, seats, *split_keywords(options)))


class BatchEnv(BatchAdapter):
    """The environment that ``batch_env`` makes. Arrays are ``[markets, seats, ...]``.

    All its markets end together, and you then call ``reset``.

    Attributes:
        num_markets: The length of the first axis.
        seats: The firms that you play, in the order of the second axis.
        single_observation_space, single_action_space: The spaces of one seat in one market. Where
            the seats' unscaled prices have different ranges, the action space spans them all.
        observation_space, action_space: The spaces of the whole batch.
        state_space: The space of ``state()``.

    Examples:
        >>> import cdl_env
        >>> env = cdl_env.batch_env(["linear", "logit"], 4, seats=0, reward="loss", periods=2)
        >>> observations, info = env.reset(seed=0)
        >>> sorted(env.scenario_names())
        ['linear', 'linear', 'logit', 'logit']
        >>> [bool(env.step(env.action_space.sample())[3].all()) for period in range(2)]
        [False, True]
    """

    def __init__(self, batch: MarketBatch) -> None:
        self._batch = batch
        self.num_markets = batch.markets
        self.seats = list(batch.seats)
        self.render_mode = batch.renderer.mode
        seen = self.single_observation_space = batch.observation_space
        self.observation_space = _stacked([seen] * len(self.seats), self.num_markets)
        low, high = self.observation_space.low, self.observation_space.high
        self.state_space = Box(low.reshape(len(low), -1), high.reshape(len(high), -1))
        spaces = [batch.actions.space(seat) for seat in self.seats]
        self.action_space = _stacked(spaces, self.num_markets)
        self.single_action_space = _spanning(spaces)

    def reset(
        self, *, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[Vectors, dict[str, Floats]]:
        """Start the seed's first ``num_markets`` markets, or without a seed the next ones.

        Returns ``(observations, info)``. ``options`` may give ``first_price``.
        """
        return self._batch.reset(seed, options), self._batch.info()

    def step(self, actions: Any) -> tuple[Vectors, Floats, Bools, Bools, dict[str, Floats]]:
        """Play one period. A bad action raises ``InputError`` and changes nothing.

        Args:
            actions: ``[markets, seats, 1]`` or ``[markets, seats]``. With ``choose_report`` and no
                grid, ``[markets, seats, 3]``.

        Returns:
            ``(observations, rewards, terminated, truncated, info)``. The info holds the arrays
            ``recommended_price``, ``price``, ``sales`` and ``profit``, unscaled.
        """
        batch = self._batch
        observations, rewards = batch.step(self._by_seat(actions))
        terminated, truncated = batch.endings()
        return observations, rewards, terminated, truncated, batch.info()

    def state(self) -> Vectors:
        """The seats' observations end to end, ``[markets, seats × fields]``, for a central critic.

        Unless all firms are told the same, it holds no firm's coming price or experiment.
        """
        return self._batch.state().reshape(self.num_markets, -1)

    def scenario_names(self) -> list[str]:
        """The name of the scenario that each market has in the latest episode."""
        names: list[str] = []
        for episode in self._batch.episodes:
            names += [episode.setting.scenario.name] * len(episode.engine.ids)
        return names

    def _by_seat(self, actions: Any) -> Any:
        """The actions with the seats on the first axis."""
        wanted = self.num_markets, len(self.seats)
        try:
            array = np.asarray(actions)
        except (TypeError, ValueError, RuntimeError) as error:  # as from a tensor with gradients
            raise InputError(f"actions: give an array of the shape {wanted}. {error}") from None
        if array.shape[:2] != wanted:
            raise InputError(
                f"actions: give one for each market and seat, in an array of the shape {wanted}, "
                f"not {array.shape}"
            )
        return array.swapaxes(0, 1)


def _stacked(spaces: list[Any], markets: int) -> Any:
    """The space of ``[markets, seats, ...]``, from each seat's."""
    if isinstance(spaces[0], Discrete):
        return MultiDiscrete(np.tile([space.n for space in spaces], (markets, 1)))
    low = np.tile([space.low for space in spaces], (markets, 1, 1))
    high = np.tile([space.high for space in spaces], (markets, 1, 1))
    return Box(low, high)


def _spanning(spaces: list[Any]) -> Space[Any]:
    """One space that holds every seat's actions."""
    if isinstance(spaces[0], Discrete):
        return spaces[0]
    low = np.min([space.low for space in spaces], axis=0)
    high = np.max([space.high for space in spaces], axis=0)
    return Box(low, high)
