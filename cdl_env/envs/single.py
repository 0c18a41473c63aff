"""The Gymnasium environment: one seat in one market, against the scenario's agents."""

from typing import Any

import gymnasium

from ..scenario import ScenarioLike
from .batched import BatchAdapter, BatchedEnv
from .observation import Vectors
from .rendering import RENDER_MODES
from .seats import one_seat


class SeatEnv(BatchAdapter, gymnasium.Env[Any, Any]):
    """``gymnasium.make("cdl_env/Pricing-v0")``: one firm against named rivals and their platform.

    ============ ==================================================================================
    Action       ``Box(-1, 1, (1,))``, spanning the firm's price range; with ``price_grid``, an
                 index, ``Discrete``; with ``choose_report``, two more entries.
    Observation  The PettingZoo environment's vector, scaled; ``observation_fields`` names its parts.
    Reward       Realised profit / (``max_price`` × ``sales_scale``).
    Info         ``recommended_price``, ``price``, ``sales`` and ``profit``, unscaled.
    Episode end  After ``periods`` periods: termination if a selling season ends there, else truncation.
    ============ ==================================================================================

    Args:
        scenario: A preset's name, a file, a dictionary or a ``Scenario``. The default is the preset ``linear``.
        seat: The firm that the caller plays, by its number from 0 or its name. The scenario's agent for it is ignored.
        **options: ``rivals``, ``enrolled``, ``observe``, ``history``, ``scaled``, ``sales_scale``, ``price_grid``,
            ``choose_report`` and ``fixed_market``, as ``docs/reference/environments.md`` describes them, and changes to
            the scenario, as for ``load_scenario``.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 10}  # noqa: RUF012

    def __init__(
        self,
        scenario: ScenarioLike | None = None,
        *,
        seat: int | str = 0,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        self._batch = batch = BatchedEnv(
            scenario, 1, one_seat(seat), render_mode=render_mode, **options
        )
        self.render_mode = render_mode
        self.observation_space, self.action_space = (
            batch.observation_space,
            batch.actions.space(batch.seats[0]),
        )

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Vectors, dict[str, Any]]:
        """Start the seed's market 0, or without a seed the next market. ``options`` may give ``first_price``."""
        vectors = self._batch.reset(seed, options)
        super().reset(seed=self._batch.fresh_seed)
        return vectors[0, 0], self._info()

    def step(self, action: Any) -> tuple[Vectors, float, bool, bool, dict[str, Any]]:
        """Play one period. A bad action raises ``InputError`` and changes nothing."""
        vectors, rewards = self._batch.step([action])
        return vectors[0, 0], rewards.item(), *self._batch.ending, self._info()

    def _info(self) -> dict[str, float]:
        (seat,) = self._batch.seats
        return {name: values.item(0, seat) for name, values in self._batch.all_firms_info().items()}
