"""Drawing one parameter. Its value in market k depends only on the seed, its name and k."""

from typing import Any

import numpy as np

from ..scenario.values import LogUniform, Relative, Total, Uniform, entries, samples_of
from ..support.arrays import Floats, Ints
from ..support.streams import Stream, stream_keys


def draw_parameter(name: str, value: Any, firms: int, ids: Ints, seed: int) -> Floats:
    """One parameter in the markets numbered ``ids``, ``[markets, firms]``.

    Gamma has one more axis. Of a parameter that is relative to another, this draws the multiple.
    """
    others = ~np.eye(firms, dtype=bool)
    if isinstance(value, Relative):
        return draw_parameter(name, value.value, firms, ids, seed)
    if isinstance(value, Total):
        total = draw_parameter("total gamma", value.value, firms, ids, seed)
        return total[:, :, None] * others / max(firms - 1, 1)

    is_matrix = name == "gamma"
    terms = np.array([_terms(sample, firms, 2 if is_matrix else 1) for sample in samples_of(value)])
    if len(terms) > 1:
        chance = Stream(stream_keys(seed, ids, "sample", 1)[:, 0]).uniform()
        terms = terms[(chance * len(terms)).astype(int)]
    low, high, is_log, spread = np.moveaxis(terms, -1, 0)

    stream = Stream(stream_keys(seed, ids, f"parameter {name}", firms))
    own = stream.uniform(firms) if is_matrix else stream.uniform()
    quantile = own
    is_shared = spread > 0
    if is_shared.any():
        shared = Stream(stream_keys(seed, ids, f"shared {name}", 1)).uniform()
        quantile = np.where(is_shared, shared[:, :, None] if is_matrix else shared, own)
    drawn = low + quantile * (high - low)
    np.exp(drawn, out=drawn, where=is_log > 0)
    if is_shared.any():
        drawn *= np.where(is_shared, spread, 1.0) ** (2 * own - 1)
    return drawn * others if is_matrix else drawn


def _terms(value: Any, firms: int, axes: int) -> Any:
    """Each entry's draw as four numbers, in lists that have ``axes`` axes of firms.

    They are its two limits, whether those are logarithms, and its spread, or 0 if it has none.
    """
    if axes:
        return [_terms(entry, firms, axes - 1) for entry in entries(value, firms)]
    if isinstance(value, LogUniform):
        return np.log(value.low), np.log(value.high), True, value.spread or 0.0
    if isinstance(value, Uniform):
        return value.low, value.high, False, value.spread or 0.0
    return value, value, False, 0.0
