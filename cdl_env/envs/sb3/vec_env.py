"""A Stable-Baselines3 ``VecEnv`` over many markets."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from gymnasium import Wrapper
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from ...errors import InputError, checked
from ...scenario.schema import MAX_MARKETS, OVERRIDES
from ...scenario.values import whole_number
from ..fields import Vectors
from ..markets import BatchAdapter, MarketBatch
from ..options import OPTION_NAMES, split_keywords
from ..seats import Seats
from ..settings import Scenarios


class PricingVecEnv(BatchAdapter, VecEnv):
    """One seat, or several that share a policy, in ``num_markets`` markets stepped as one batch.

    Row ``market * len(seats) + i`` is the i-th of the seats in that market. All markets end
    together, and new ones begin. Each last info has ``terminal_observation``, and
    ``TimeLimit.truncated`` is true there unless a selling season ended.

    Args:
        scenario: As for ``batch_env``: a scenario, a suite or a list of scenarios.
        num_markets: How many markets are played at once.
        seats: The seat that the policy plays, several, or ``"all"``.
        **options: The options of ``batch_env``, and changes to the scenario.

    Examples:
        >>> from cdl_env.training import PricingVecEnv
        >>> PricingVecEnv("linear", num_markets=4, seats="all").reset().shape
        (8, 13)
    """

    def __init__(
        self, scenario: Scenarios = None, num_markets: int = 32, *, seats: Seats = 0, **options: Any
    ) -> None:
        num_markets = checked("num_markets", whole_number, num_markets, 1, MAX_MARKETS)
        batch = MarketBatch.of(scenario, num_markets, seats, *split_keywords(options))
        self._batch = batch
        action_space, *others = (batch.actions.space(seat) for seat in batch.seats)
        if any(space != action_space for space in others):
            raise InputError(
                "seats: their price ranges differ, so they can share a policy only with scaled=True"
            )
        self.render_mode = batch.renderer.mode
        super().__init__(batch.markets * len(batch.seats), batch.observation_space, action_space)

    def reset(self) -> Vectors:
        if len(set(map(repr, self._options))) > 1:
            raise InputError(
                "options: the rows are one batch and reset together, so give set_options one dict"
            )
        vectors = self._start(self._seeds[0], self._options[0])
        self._reset_seeds()
        self._reset_options()
        return vectors

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = np.asarray(actions)

    def step_wait(self) -> VecEnvStepReturn:
        batch, actions = self._batch, self._actions
        if actions.shape[:1] != (self.num_envs,):
            raise InputError(
                f"actions: give one for each of the {self.num_envs} rows, not {actions.shape}"
            )
        seats = len(batch.seats)
        vectors, rewards = batch.step([actions[row::seats] for row in range(seats)])
        vectors = vectors.reshape(self.num_envs, -1)
        terminated, truncated = batch.endings()
        infos = self._infos()
        if batch.episode.over:
            for info, last, cut_off in zip(infos, vectors, truncated.flat, strict=True):
                info["terminal_observation"] = last
                info["TimeLimit.truncated"] = bool(cut_off)
            vectors = self._start()
        return vectors, rewards.astype(np.float32).ravel(), (terminated | truncated).ravel(), infos

    def render(self, mode: str | None = None) -> Any:
        """A frame of the first market."""
        return super().render()

    def get_images(self) -> list[Any]:
        """A frame of each row's market, or by SB3's convention ``None``, if it is no image."""
        if self.render_mode != "rgb_array":
            return [None] * self.num_envs
        return self._frames(range(self.num_envs))

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._rows(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """All rows are one object, so this sets the attribute for all, and refuses fewer."""
        if attr_name in ("scenario", "num_markets", "seats", *OPTION_NAMES, *OVERRIDES):
            raise InputError(
                f"set_attr: {attr_name} is fixed when the environment is made. Make a new "
                "PricingVecEnv with the new value, and pass it to model.set_env"
            )
        self._all_rows(f"set_attr({attr_name!r})", indices)
        setattr(self, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """``render`` and ``get_wrapper_attr`` take any rows. Any other is called once, for all."""
        if method_name == "render":
            return self._frames(self._rows(indices))
        if method_name == "get_wrapper_attr":
            return self.get_attr(*args, indices=indices)  # type: ignore[misc]
        rows = self._all_rows(f"env_method({method_name!r})", indices)
        if method_name == "reset":  # each row answers as a Gymnasium environment would
            if kwargs.get("seed") is not None:
                self.seed(kwargs["seed"])
            self.set_options(kwargs.get("options"))
            vectors = self.reset()
            return [(vectors[row], self.reset_infos[row]) for row in rows]
        return [getattr(self, method_name)(*args, **kwargs)] * len(rows)

    def env_is_wrapped(
        self, wrapper_class: type[Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._rows(indices)]

    def _rows(self, indices: VecEnvIndices) -> list[int]:
        rows = range(self.num_envs)
        if indices is None:
            return list(rows)
        chosen = indices if isinstance(indices, Iterable) else [indices]
        try:
            return [rows[index] for index in chosen]
        except (IndexError, TypeError):
            raise InputError(
                f"indices: give rows from 0 to {self.num_envs - 1}, not {indices!r:.60}"
            ) from None

    def _all_rows(self, call: str, indices: VecEnvIndices) -> list[int]:
        rows = self._rows(indices)
        if len(set(rows)) < self.num_envs:
            raise InputError(
                f"indices: {call} would act on all {self.num_envs} rows, since they are one "
                "batch. Leave indices out, or make separate environments with "
                'make_vec_env("cdl_env:cdl_env/Pricing-v0", n)'
            )
        return rows

    def _frames(self, rows: Sequence[int]) -> list[Any]:
        markets = [row // len(self._batch.seats) for row in rows]
        frames = {market: self._batch.render(market) for market in set(markets)}
        return [frames[market] for market in markets]

    def _start(self, seed: int | None = None, options: Any = None) -> Vectors:
        vectors = self._batch.reset(seed, options)
        self.reset_infos = self._infos()
        for info in self.reset_infos:
            del info["TimeLimit.truncated"]
        return vectors.reshape(self.num_envs, -1)

    def _infos(self) -> list[dict[str, Any]]:
        """A dictionary for each row. Making them is most of a step, and a literal is quickest."""
        info = self._batch.info()
        names = "recommended_price", "price", "sales", "profit"
        columns = (info[name].ravel().tolist() for name in names)
        return [
            {
                "recommended_price": recommended,
                "price": price,
                "sales": sales,
                "profit": profit,
                "TimeLimit.truncated": False,
            }
            for recommended, price, sales, profit in zip(*columns, strict=True)
        ]
