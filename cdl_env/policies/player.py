"""A Stable-Baselines3 model's most likely actions."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..envs.fields import Vectors
from ..envs.sb3.runtime import one_thread

# Matrix products round differently for different shapes. Giving a network blocks of one size keeps
# a market independent of its batch.
_BLOCK = 128


@dataclass(frozen=True)
class Shared:
    """A trained policy that the copies of a match share.

    Play does not change it, and a network may not be copyable.
    """

    call: Callable[..., Any]

    def __deepcopy__(self, memo: dict[int, Any]) -> "Shared":
        return self


@dataclass(frozen=True)
class Normaliser:
    """The statistics of a ``VecNormalize``, frozen."""

    mean: list[float]
    deviation: list[float]
    limit: float

    @classmethod
    def of(cls, wrapper: Any) -> "Normaliser":
        """From the wrapper as it is now."""
        moments = wrapper.obs_rms
        deviation = np.sqrt(moments.var + wrapper.epsilon)
        return cls(moments.mean.tolist(), deviation.tolist(), limit=float(wrapper.clip_obs))

    def __call__(self, vectors: Vectors) -> Vectors:
        standardised = (vectors - np.array(self.mean)) / self.deviation
        return standardised.clip(-self.limit, self.limit).astype(np.float32)


class ModelPlayer:
    """Plays one batch of markets, and carries a recurrent model's state from period to period.

    Args:
        mask: For a maskable model, the actions that it may take.
    """

    def __init__(
        self, model: Any, normaliser: Normaliser | None = None, mask: list[bool] | None = None
    ) -> None:
        self._predict = Shared(model.predict)
        self._normaliser = normaliser
        self._extras = {} if mask is None else {"action_masks": np.tile(mask, (_BLOCK, 1))}
        self._states: dict[int, Any] = {}

    def __call__(self, vectors: Vectors) -> Any:
        if self._normaliser is not None:
            vectors = self._normaliser(vectors)
        markets, fields = vectors.shape
        blocks = np.zeros((math.ceil(markets / _BLOCK), _BLOCK, fields), np.float32)
        blocks.reshape(-1, fields)[:markets] = vectors
        actions = []
        with one_thread():
            for index, block in enumerate(blocks):
                state = self._states.get(index)
                chosen, state = self._predict.call(block, state, deterministic=True, **self._extras)
                self._states[index] = state
                actions.append(chosen)
        return np.concatenate(actions)[:markets]
