"""Which markets and shocks each episode gets."""

import secrets
import warnings
from collections.abc import Sequence

import numpy as np

from ..agent import Enrolment
from ..diagnostics.markets import market_warnings
from ..errors import InputError, MarketWarning
from ..scenario import Scenario
from ..scenario.schema import MAX_SEED
from ..scenario.values import whole_number
from ..simulation.draws import draw_markets
from ..simulation.engine import Engine
from ..simulation.platforms import group_firms
from .callers import check_no_twin, in_batch


class Episodes:
    """Deals out engines. After a seed, episodes are the harness's markets 0, 1, 2, ... for that seed.

    Until it is seeded, every episode takes fresh entropy, so copies never share a stream.

    Args:
        markets: How many markets each engine holds.
        fixed_market: Keep the parameters of the scenario's market 0, and draw only new shocks.
    """

    def __init__(
        self,
        scenario: Scenario,
        enrolments: Sequence[Enrolment],
        markets: int = 1,
        fixed_market: bool = False,
        seed: int | None = None,
    ) -> None:
        self._scenario, self._enrolments, self._markets = scenario, enrolments, markets
        self._seed, self._dealt = seed, 0
        self._seed_is_own = False  # until a batch has given or checked it, copies in one may share it
        first = np.zeros(1, np.int64)
        market = draw_markets(scenario, first)
        for message in market_warnings(scenario, 1):
            warnings.warn(message, MarketWarning, stacklevel=4)
        self._market = market.take(np.zeros(markets, np.int64)) if fixed_market else None
        self._latest: Engine | None = None
        self._earlier_periods = 0

    @property
    def engine(self) -> Engine:
        """The episode that was dealt last."""
        if self._latest is None:
            raise InputError("no episode is running: call reset() first")
        return self._latest

    @property
    def periods_played(self) -> int:
        """The periods played in all the engines dealt, summed over their markets."""
        return self._earlier_periods + (0 if self._latest is None else self._latest.period * self._markets)

    @property
    def fresh_seed(self) -> int | None:
        """The seed, if this episode is its first."""
        return self._seed if self._dealt == self._markets else None

    def skip(self, seed: int, episodes: int) -> None:
        """Carry on as if this many of the seed's episodes had been dealt."""
        self._seed, self._dealt = seed, episodes * self._markets

    def next(self, seed: int | None = None) -> Engine:
        """The next episode, or with a seed, that seed's first."""
        if seed is not None:
            try:
                self._seed, self._dealt = whole_number(seed, 0, 2 * MAX_SEED + 1), 0
            except ValueError as error:
                raise InputError(f"seed: {error}") from None
            self._seed_is_own = in_batch()
        elif self._seed is not None and not self._seed_is_own and in_batch():
            check_no_twin(self, (self._seed, self._dealt, repr(self._scenario)))
            self._seed_is_own = True
        ids = self._dealt + np.arange(self._markets)
        self._dealt += self._markets
        seed = secrets.randbits(63) if self._seed is None else self._seed
        engine = Engine(self._scenario, ids, self._enrolments, seed, self._market)
        self._earlier_periods, self._latest = self.periods_played, engine
        return engine


def effective_enrolments(scenario: Scenario, declared: Sequence[Enrolment]) -> list[Enrolment]:
    """Each firm's standing as an engine will have it: ``"none"`` where the platform that it would follow is absent."""
    groups = group_firms(scenario, declared)
    return [each if any(group.members[firm] for group in groups) else "none" for firm, each in enumerate(declared)]
