"""Actions: a price or an index into a grid of prices, and for a firm that chooses it, a report."""

import math
import operator
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
from gymnasium.spaces import Box, Discrete
from numpy import ndarray

from ..agent import Enrolment
from ..errors import InputError
from ..platform import Report
from ..support.arrays import Floats
from .interface import Interface

#: A report's intercept and slope can each be multiplied or divided by up to this.
_MOST_DISTORTION = 2.0
#: The factors on offer beside a price grid.
_DISTORTIONS = _MOST_DISTORTION ** np.linspace(-1, 1, 5)


class Actions:
    """Each firm's action space, and the price and report that an action stands for.

    Args:
        continuous: The firms that choose any price, although the interface has a grid for the others.

    Attributes:
        reporting: For each firm, whether its action chooses its report too.
    """

    def __init__(
        self,
        interface: Interface,
        enrolments: Sequence[Enrolment],
        continuous: Collection[int] = (),
    ) -> None:
        self._low, self._high = low, high = interface.price_limits
        self._scaled, grid = interface.scaled, interface.price_grid
        self._centre: list[float] = (
            ((low + high) / 2).tolist() if self._scaled else [0.0] * len(low)
        )
        self._reach: list[float] = ((high - low) / 2).tolist() if self._scaled else [1.0] * len(low)
        self._grids: dict[int, Floats] = {
            firm: np.linspace(low[firm], high[firm], grid)
            if isinstance(grid, int)
            else np.array(grid)
            for firm in range(interface.firms)
            if grid is not None and firm not in continuous
        }
        self.reporting = [
            interface.choose_report and enrolment == "learner" for enrolment in enrolments
        ]

    def space(self, firm: int) -> Box | Discrete:
        """A new action space for one firm."""
        if firm in self._grids:
            return Discrete(self._choices(firm))
        low, high = [self._low[firm]], [self._high[firm]]
        if self.reporting[firm]:
            low, high = low + [1 / _MOST_DISTORTION] * 2, high + [_MOST_DISTORTION] * 2
        if self._scaled:
            return Box(-1.0, 1.0, (len(low),), np.float32)
        return Box(np.array(low, np.float32), np.array(high, np.float32))

    def decode(self, firm: int, actions: Any, markets: int) -> tuple[Floats, Floats | None]:
        """One firm's prices before clipping, ``[markets]``, and any factors for ``distorted``, ``[markets, 2]``."""
        width = 3 if self.reporting[firm] and firm not in self._grids else 1
        try:
            values = np.asarray(actions).astype(np.float64, casting="same_kind")
            usable = (width == 1 or values.shape[-1:] == (width,)) and np.isfinite(values).all()
            values = values.reshape(markets, width)
        except (TypeError, ValueError):
            usable = False
        if not usable:
            self._refuse(firm, actions, markets)
        first = values[:, 0]
        if firm in self._grids:
            if np.any((first != np.floor(first)) | (first < 0) | (first >= self._choices(firm))):
                self._refuse(firm, actions, markets)
            if not self.reporting[firm]:
                return self._grids[firm][first.astype(int)], None
            price, *factors = np.unravel_index(
                first.astype(int), (len(self._grids[firm]), *_DISTORTIONS.shape * 2)
            )
            return self._grids[firm][price], _DISTORTIONS[np.transpose(factors)]
        prices = self._centre[firm] + self._reach[firm] * first
        if not self.reporting[firm]:
            return prices, None
        if self._scaled:
            return prices, _MOST_DISTORTION ** values[:, 1:].clip(-1, 1)
        return prices, values[:, 1:].clip(1 / _MOST_DISTORTION, _MOST_DISTORTION)

    def price(self, firm: int, action: Any) -> float:
        """Return ``decode``'s price for one market. A plain number takes a quicker path, without arrays."""
        try:
            value = action.item() if isinstance(action, ndarray) else action
            if math.isfinite(value) and not self.reporting[firm]:
                if firm not in self._grids:
                    return self._centre[firm] + self._reach[firm] * float(value)
                if value >= 0:
                    return self._grids[firm][
                        operator.index(value)
                    ]  # NumPy would read True as a mask
        except (TypeError, ValueError, IndexError, OverflowError):
            pass
        return self.decode(firm, action, 1)[0][0]

    def _choices(self, firm: int) -> int:
        return len(self._grids[firm]) * (len(_DISTORTIONS) ** 2 if self.reporting[firm] else 1)

    def _refuse(self, firm: int, actions: Any, markets: int) -> NoReturn:
        wanted = (
            "three finite numbers (price, intercept, slope)"
            if self.reporting[firm]
            else "one finite number"
        )
        if firm in self._grids:
            wanted = f"an index from 0 to {self._choices(firm) - 1}"
        each = f" in each of the {markets:,} markets" if markets > 1 else ""
        raise InputError(f"firm_{firm}: the action must be {wanted}{each}, not {actions!r:.60}")


def distorted(honest: Report, factors: Floats | None) -> Report:
    """A report with its intercept and own-price slope multiplied by ``factors``, ``[markets, 2]``."""
    if factors is None:
        return honest
    return replace(honest, alpha=honest.alpha * factors[:, 0], beta=honest.beta * factors[:, 1])
