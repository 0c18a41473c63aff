"""The prices among which a bandit or a Q-learner chooses."""

import numpy as np

from ..support.arrays import Floats, Ints, kernel


class PriceGrid:
    """A few prices in each market. A *place* is the index of one of them.

    Args:
        prices: ``[markets, places]``.
        first_price: Where the scenario starts the firm, ``[markets]``. It replaces the nearest
            price.

    Attributes:
        first: The place of the first price, ``[markets]``, or ``None`` if there is none.

    Example:
        >>> import numpy as np
        >>> from cdl_env.toolkit import PriceGrid
        >>> grid = PriceGrid(np.array([[1.0, 2.0, 3.0]]), first_price=np.array([2.2]))
        >>> grid.at(grid.first)
        array([2.2])
        >>> grid.nearest(posted=np.array([2.9]), chosen=grid.first)
        array([2])
    """

    def __init__(self, prices: Floats, first_price: Floats | None = None) -> None:
        self.prices = prices.copy()
        markets, places = prices.shape
        self._row_starts = np.arange(markets) * places
        self.first: Ints | None = None
        if first_price is not None:
            self.first = np.abs(prices - first_price[:, None]).argmin(axis=1)
            self.prices[np.arange(markets), self.first] = first_price

    def at(self, places: Ints) -> Floats:
        """The price at one place in each market."""
        return self.prices.take(self._row_starts + places)

    def nearest(self, posted: Floats, chosen: Ints) -> Ints:
        """The place nearest to the ``posted`` price in each market. ``chosen`` wins a tie.

        A market rule or a study may post another price than the one chosen. The profit belongs
        to the price that was posted, so a learner should credit this place.
        """
        return _nearest(self.prices, posted, chosen)

    def opening_order(self, uniform: Floats) -> Ints:
        """A random order of the places that begins with ``first``, from one draw for each."""
        if self.first is not None:
            is_first = np.arange(uniform.shape[1]) == self.first[:, None]
            uniform = np.where(is_first, 0.0, uniform)
        return uniform.argsort(axis=1)


@kernel
def _nearest(prices: Floats, posted: Floats, chosen: Ints) -> Ints:
    places = chosen.copy()
    for k in range(len(prices)):
        least = abs(prices[k, chosen[k]] - posted[k])
        if least == 0:
            continue
        for place in range(prices.shape[1]):
            distance = abs(prices[k, place] - posted[k])
            if distance < least:
                places[k] = place
                least = distance
    return places
