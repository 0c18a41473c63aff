"""The periods at which a run keeps its scores."""

from collections.abc import Sequence

import numpy as np

from ...scenario.values import whole_number

MAX_CHECKPOINTS = 500


def default_checkpoints(periods: int) -> list[int]:
    """At most 50 periods, spread well on both a linear and a logarithmic axis."""
    spread = np.concatenate([np.geomspace(1, periods, 30), np.linspace(0, periods, 21)[1:]])
    return np.unique(np.maximum(np.rint(spread), 1)).astype(int).tolist()


def read_checkpoints(checkpoints: Sequence[int] | None, horizon: int) -> list[int]:
    """A user's periods in order, with the last one added. Raises ``ValueError`` for a bad one."""
    if checkpoints is None:
        return default_checkpoints(horizon)
    if np.ndim(checkpoints) != 1:
        raise ValueError(f"give a list of periods, such as [100, 1000], not {checkpoints!r:.60}")
    if len(checkpoints) > MAX_CHECKPOINTS:
        raise ValueError(f"give at most {MAX_CHECKPOINTS}, or ask for full_path")
    return sorted({horizon, *(whole_number(period, 1, horizon) for period in checkpoints)})
