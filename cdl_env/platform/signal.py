"""What the platform tells the firms."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from ..support.arrays import Bools, Floats, Ints, frozen


@dataclass(frozen=True)
class Signal:
    """What the platform publishes for one interval. Its arrays are read-only.

    Attributes:
        stage: n, from 0.
        interval: m, from 0 in each stage.
        prices: The price that each enrolled firm should post, ``[markets, firms]``.
        base_prices: The prices without any experiment, ``[markets, firms]``.
        delta: The size of each learner's experiment in this stage, and 0 for other firms,
            ``[markets, firms]``.
        experimenting: Whose turn it is to experiment, ``[firms]``.

    Example:
        >>> from cdl_env.platform import CDLPlatform
        >>> platform = CDLPlatform(first_prices=[2.0, 3.0], min_price=0, max_price=6)
        >>> platform.advance()
        >>> platform.signal.prices
        array([[3., 3.]])
        >>> platform.signal.experimenting
        array([ True, False])
    """

    stage: int
    interval: int
    prices: Floats
    base_prices: Floats
    delta: Floats
    experimenting: Bools

    def only_for(self, firm: int, last_prices: Floats) -> Self:
        """Hide the other firms' plans: in the returned signal they stay at ``last_prices``."""
        own = np.arange(len(self.experimenting)) == firm
        return replace(
            self,
            prices=frozen(np.where(own, self.prices, last_prices)),
            base_prices=frozen(np.where(own, self.base_prices, last_prices)),
            delta=frozen(own * self.delta),
            experimenting=self.experimenting & own,
        )

    def take(self, rows: Ints | slice) -> Self:
        """The signal for some of the markets.

        Any array that a subclass adds must start with the market axis.
        """
        cut: dict[str, Any] = {}
        for field in fields(self):
            values = getattr(self, field.name)
            if isinstance(values, np.ndarray) and field.name != "experimenting":
                cut[field.name] = values[rows]
                cut[field.name].flags.writeable = False
        return replace(self, **cut)
