"""A Stable-Baselines3 ``VecEnv`` over many markets."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from gymnasium import Wrapper
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from ...errors import InputError, checked
from ...scenario import ScenarioLike
from ...scenario.schema import MAX_MARKETS
from ...scenario.values import whole_number
from ..batched import BatchAdapter, BatchedEnv
from ..observation import Vectors
from ..options import option_names
from ..seats import Seats


class PricingVecEnv(BatchAdapter, VecEnv):
    """One seat, or several that share a policy, in ``num_markets`` markets stepped as one batch.

    Row ``market * len(seats) + i`` is the i-th of the seats in that market. All markets end together, and new
    ones begin. Each last info has ``terminal_observation``, and ``TimeLimit.truncated`` unless a selling season ended.

    Args:
        scenario: A preset's name, a file, a dictionary or a ``Scenario``. The default is the preset ``linear``.
        seats: The seat that the policy plays, several, or ``"all"``.
        **options: As for ``gymnasium.make("cdl_env/Pricing-v0")``.
    """

    def __init__(
        self,
        scenario: ScenarioLike | None = None,
        num_markets: int = 32,
        *,
        seats: Seats = 0,
        **options: Any,
    ) -> None:
        num_markets = checked("num_markets", whole_number, num_markets, 1, MAX_MARKETS)
        self._batch = batch = BatchedEnv(scenario, num_markets, seats, **options)
        action_space, *others = (batch.actions.space(seat) for seat in batch.seats)
        if any(space != action_space for space in others):
            raise InputError(
                "seats: their price ranges differ, so they can share a policy only with scaled=True"
            )
        self.render_mode = options.get("render_mode")
        super().__init__(batch.markets * len(batch.seats), batch.observation_space, action_space)

    def reset(self) -> Vectors:
        if len(set(map(repr, self._options))) > 1:
            raise InputError(
                "options: the rows are one batch and reset together, so give set_options one dict"
            )
        vectors = self._batch.reset(self._seeds[0], self._options[0])
        self._reset_seeds()
        self._reset_options()
        self.reset_infos = self._infos()
        return vectors.reshape(self.num_envs, -1)

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = np.asarray(actions)

    def step_wait(self) -> VecEnvStepReturn:
        batch, seats = self._batch, len(self._batch.seats)
        if self._actions.shape[:1] != (self.num_envs,):
            raise InputError(
                f"actions: give one for each of the {self.num_envs} rows, not {self._actions.shape}"
            )
        vectors, rewards = batch.step([self._actions[row::seats] for row in range(seats)])
        vectors, infos = vectors.reshape(self.num_envs, -1), self._infos()
        over, truncated = any(batch.ending), batch.ending[1]
        for info in infos:
            info["TimeLimit.truncated"] = truncated
        if over:
            for info, last in zip(infos, vectors, strict=True):
                info["terminal_observation"] = last
            vectors, self.reset_infos = batch.reset().reshape(self.num_envs, -1), self._infos()
        return vectors, rewards.astype(np.float32).ravel(), np.full(self.num_envs, over), infos

    def render(self, mode: str | None = None) -> Any:
        """A frame of the first market."""
        return super().render()

    def get_images(self) -> list[Any]:
        """A frame of each row's market. SB3's convention is ``None`` for each, unless they are images."""
        return (
            self._frames(range(self.num_envs))
            if self.render_mode == "rgb_array"
            else [None] * self.num_envs
        )

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._rows(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """All rows are one object, so this sets the attribute for all of them, and refuses fewer."""
        if attr_name in ("scenario", "num_markets", "seats", *option_names(BatchedEnv)):
            raise InputError(
                f"set_attr: {attr_name} is fixed when the environment is made. Make a new PricingVecEnv with the "
                "new value, and pass it to model.set_env"
            )
        self._all_rows(f"set_attr({attr_name!r})", indices)
        setattr(self, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """``render`` and ``get_wrapper_attr`` take any rows. Any other method is called once, for all of them."""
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
        try:
            chosen = (
                rows if indices is None else indices if isinstance(indices, Iterable) else [indices]
            )
            return [rows[index] for index in chosen]
        except (IndexError, TypeError):
            raise InputError(
                f"indices: give rows from 0 to {self.num_envs - 1}, not {indices!r:.60}"
            ) from None

    def _all_rows(self, call: str, indices: VecEnvIndices) -> list[int]:
        rows = self._rows(indices)
        if len(set(rows)) < self.num_envs:
            raise InputError(
                f"indices: {call} would act on all {self.num_envs} rows, since they are one batch. Leave indices "
                'out, or make separate environments with make_vec_env("cdl_env:cdl_env/Pricing-v0", n)'
            )
        return rows

    def _frames(self, rows: Sequence[int]) -> list[Any]:
        markets = [row // len(self._batch.seats) for row in rows]
        frames = {
            market: self._batch.renderer.render(self._batch.engine, market)
            for market in set(markets)
        }
        return [frames[market] for market in markets]

    def _infos(self) -> list[dict[str, Any]]:
        columns = self._batch.info()
        rows: Sequence[list[float]] = (
            np.stack(list(columns.values()), axis=-1).reshape(self.num_envs, -1).tolist()
        )
        return [dict(zip(columns, row, strict=True)) for row in rows]
