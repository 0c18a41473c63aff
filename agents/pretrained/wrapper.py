"""The inputs and actions of ``pretrained-v1``, as an environment to train on."""

from typing import Any

import numpy as np
from cdl_agents.pretrained.inputs import MOST_FEATURES, Inputs, Seen
from gymnasium.spaces import Box
from numpy.typing import NDArray

from cdl_env import BatchEnv, InputError
from cdl_env.toolkit import Floats

Vectors = NDArray[np.float32]

#: What it reads from the environment's observations.
_FIELDS = {
    "price",
    "sales",
    "period",
    "periods_left",
    "cost",
    "salvage",
    "min_price",
    "max_price",
    "first_price_given",
    "rivals",
    "rival_prices",
    "features",
    "stock",
    "season_left",
}


class WithInputs:
    """Gives a ``batch_env`` the observations and actions of ``pretrained-v1``.

    An observation has statistics of the seat's own history that are free of units. An action is a
    move of the log margin, away from its recent mean: 1 raises the margin by 65%. To seat what you
    train, subclass ``Pretrained`` and write ``policy``.

    Args:
        env: A ``batch_env`` on a suite or a list of scenarios, with one seat and ``scaled=False``.
        features: The most features that any of its scenarios has. Fewer make a step quicker.

    Attributes:
        single_observation_space, single_action_space: The spaces of one market.

    Example:
        >>> import cdl_env
        >>> import numpy as np
        >>> from cdl_agents.pretrained import WithInputs
        >>> env = WithInputs(cdl_env.batch_env(["linear"], 8, 0, scaled=False, reward="loss"))
        >>> observations, info = env.reset(seed=0)
        >>> observations, rewards, terminated, truncated, info = env.step(np.zeros((8, 1, 1)))
        >>> observations.shape, rewards.shape
        ((8, 1, 71), (8, 1))
    """

    def __init__(self, env: BatchEnv, features: int = MOST_FEATURES) -> None:
        fields = env.observation_fields
        actions = env.single_action_space
        in_prices = isinstance(actions, Box) and actions.low.min() >= 0
        if len(env.seats) != 1 or not in_prices or not fields.keys() >= _FIELDS:
            raise InputError(
                "env: give a batch_env on a suite or a list of scenarios, with one seat and "
                'scaled=False, as in batch_env(["linear"], 32, seats=0, scaled=False)'
            )
        self.env = env
        self.num_markets = env.num_markets
        self.single_observation_space = Box(-3.0, 3.0, (Inputs.size,))
        self.single_action_space = Box(-14.0, 14.0, (1,))
        self._fields = fields
        self._features = features

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Vectors, Any]:
        """As for ``batch_env``."""
        vectors, info = self.env.reset(seed=seed, options=options)
        own = vectors[:, 0].astype(float)
        given = self._field(own, "first_price_given") > 0
        self._inputs = Inputs(
            cost=self._field(own, "cost") + self._field(own, "salvage"),
            min_price=self._field(own, "min_price"),
            max_price=self._field(own, "max_price"),
            first_price=np.where(given, self._field(own, "price"), np.nan),
            features=self._features,
        )
        return self._observations(own), info

    def step(self, actions: Any) -> tuple[Vectors, Floats, Any, Any, Any]:
        """As for ``batch_env``. The actions hold one number for each market."""
        if np.size(actions) != self.num_markets:
            raise InputError(f"actions: give one for each of the {self.num_markets} markets")
        prices = self._inputs.prices(np.asarray(actions, float).ravel())
        vectors, rewards, terminated, truncated, info = self.env.step(prices[:, None])
        return self._observations(vectors[:, 0].astype(float)), rewards, terminated, truncated, info

    def _field(self, vectors: Floats, name: str) -> Floats:
        """The first value of a field, ``[markets]``."""
        return vectors[:, self._fields[name].start].copy()

    def _observations(self, vectors: Floats) -> Vectors:
        has_rivals = self._field(vectors, "rivals") > 0
        seen = Seen(
            period=int(self._field(vectors, "period")[0]),
            periods_left=int(self._field(vectors, "periods_left")[0]),
            price=self._field(vectors, "price"),
            sales=self._field(vectors, "sales"),
            rival_price=self._field(vectors, "rival_prices") * has_rivals,
            features=vectors[:, self._fields["features"]].copy(),
            stock=self._field(vectors, "stock"),
            season_left=self._field(vectors, "season_left"),
        )
        return self._inputs.update(seen).astype(np.float32)[:, None]
