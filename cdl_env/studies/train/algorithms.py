"""Which algorithm trains each policy, and with which settings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...envs.interface import checked
from ...envs.sb3.algorithms import ALGORITHMS, DISCOUNTS, hyperparameters_of
from ...errors import InputError
from ...scenario import Scenario
from ...scenario.values import number, one_of
from ...simulation.draws import draw_markets
from ...support.grid import steps_in

_DQN_PRICES, _MOST_DQN_PRICES = 21, 50


@dataclass(frozen=True)
class Algorithm:
    """One policy's algorithm. ``hyperparameters`` go by Stable-Baselines3's names."""

    name: str
    discount: float
    hyperparameters: dict[str, Any]

    @property
    def periods_per_update(self) -> int:
        """How many periods it plays between updates of its networks."""
        return self.hyperparameters.get("n_steps") or self.hyperparameters["train_freq"]


def choose_algorithms(
    algo: str | Sequence[str], seats: int, independent: bool, discount: float | None, changes: Any, seasons: bool
) -> list[Algorithm]:
    """Check a user's arguments, and return one algorithm that the seats share or one for each seat.

    Args:
        algo: One name, or a name for each seat. Several names make the seats independent.
        changes: Changes to the hyperparameters.
        seasons: Whether the market has selling seasons, whose ends keep undiscounted profit finite.
    """
    listed = algo.split(",") if isinstance(algo, str) else algo if isinstance(algo, list | tuple) else [algo]
    names = [checked("algo", one_of(*ALGORITHMS), str(name).strip()) for name in listed]
    if len(names) not in (1, seats):
        raise InputError(
            f"algo: give one algorithm, or one for each trained seat. There are {len(names)} algorithms for {seats} "
            f"seat{'s' * (seats > 1)}. Choose the seats with --seats (seats=), such as 0,1 or all"
        )
    if discount is not None:
        discount = checked("discount", number, discount)
        if not (0 <= discount < 1 or (seasons and discount == 1)):
            allowed = "from 0 to 1" if seasons else "at least 0 and below 1, since this market has no selling seasons"
            raise InputError(f"discount: must be {allowed}, not {discount!r}")
    elif seasons:
        discount = 1.0
    return [
        Algorithm(
            name,
            DISCOUNTS[name] if discount is None else discount,
            hyperparameters_of(name, changes if len(set(names)) == 1 else _changes_for(name, names, changes)),
        )
        for name in (names * seats if independent and len(names) == 1 else names)
    ]


def default_grid(scenario: Scenario) -> int:
    """How many evenly spaced prices DQN chooses among: all that a price step allows, unless they are many."""
    market = draw_markets(scenario, np.arange(1))
    if market.price_step is None:
        return _DQN_PRICES
    prices = int(steps_in(market.min_price, market.max_price, market.price_step).max()) + 1
    return prices if prices <= _MOST_DQN_PRICES else _DQN_PRICES


def _changes_for(name: str, names: Sequence[str], changes: Any) -> Any:
    """One algorithm's share of the changes. A key is for every algorithm that has it, or for one: ``dqn_tau``."""
    if not isinstance(changes, Mapping):
        return changes  # `hyperparameters_of` refuses it

    def is_for(algo: str, key: str) -> bool:
        return key in ALGORITHMS[algo] or str(key).startswith(f"{algo}_")

    return {
        str(key).removeprefix(f"{name}_"): changes[key]
        for key in sorted(changes, key=lambda key: key not in ALGORITHMS[name])  # a key for one algorithm wins
        if is_for(name, key) or not any(is_for(other, key) for other in names)
    }
