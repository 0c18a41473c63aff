"""Rewards. Each seat is paid for all the products of its owner, so an owner's seats are a team."""

import numpy as np

from ..errors import InputError
from ..market import Market
from ..market.seasons import fluid_optimum
from ..scenario import Scenario
from ..simulation.draws import draw_markets
from ..simulation.engine import Engine
from ..simulation.match import Span
from ..simulation.seasons import SeasonScores
from ..support.arrays import Floats


class ProfitReward:
    """Realised profit.

    Args:
        units: The profit that counts as 1, for each firm. A team uses the largest of its own.
    """

    def __init__(self, engine: Engine, units: Floats) -> None:
        self._engine = engine
        market = engine.market
        if market.multiproduct:
            units = (units[:, None, :] * market.ownership).max(axis=2)
        self.units = np.broadcast_to(units, engine.prices.shape).copy()

    def pay(self, market: Market, span: Span) -> Floats:
        """Every firm's reward for the period that was just played in ``market``."""
        return of_owners(market, self._engine.profit()) / self.units


class LossReward:
    """Minus the share of the best response's expected profit that was missed in a period."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        # Where customers remember prices, a firm can beat the long-run best for a while.
        self._attainable = engine.rules is None or engine.rules.memoryless

    def pay(self, market: Market, span: Span) -> Floats:
        """Every firm's reward for the period that was just played in ``market``."""
        _, best = market.best_response(span.prices)
        earned = self._engine.expected_profit()
        reward = _minus_loss(of_owners(market, earned), of_owners(market, best))
        return np.minimum(reward, 0.0) if self._attainable else reward


class SeasonLossReward:
    """The loss under limited stock, where only a whole season has a best response.

    A season's rewards add up to minus its loss, times its length. Until its end that loss is
    estimated, against the best use of an equal share of the stock in each period, and each period
    is paid the change in the estimate. So a sale is rewarded when it is made.
    """

    _best: Floats
    _earned: Floats
    _paid: Floats

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._scores = SeasonScores(engine)
        self._earlier_totals = np.zeros((2, *engine.prices.shape))
        self._unit_value = np.zeros(engine.prices.shape)
        self._begin_season()

    def pay(self, market: Market, span: Span) -> Floats:
        """Every firm's reward for the period that was just played in ``market``."""
        self._scores.add(span)
        self._periods += 1
        self._earned += self._engine.profit()
        if self._engine.season_ended:
            self._best, _ = self._scores.totals - self._earlier_totals
        else:
            self._best += self._best_at_even_pace(market, span)
        due = self._periods * _minus_loss(self._earned, self._best)
        reward = due - self._paid
        self._paid = due
        if self._engine.season_ended:
            self._earlier_totals = self._scores.totals
            self._begin_season()
        return reward

    def _begin_season(self) -> None:
        self._periods = 0
        shape = self._engine.prices.shape
        self._best = np.zeros(shape)
        self._earned = np.zeros(shape)
        self._paid = np.zeros(shape)

    def _best_at_even_pace(self, market: Market, span: Span) -> Floats:
        assert market.stock is not None
        assert span.sold_out is not None
        share = market.stock.units / market.stock.season
        best, self._unit_value = fluid_optimum(
            market, span.prices, span.sold_out, share, self._unit_value
        )
        return best


def reward_of(
    kind: str, engine: Engine, profit_units: Floats
) -> ProfitReward | LossReward | SeasonLossReward:
    """What pays the rewards of the engine's episode, for the option ``reward``."""
    if kind == "profit":
        return ProfitReward(engine, profit_units)
    return LossReward(engine) if engine.market.stock is None else SeasonLossReward(engine)


def check_reward(kind: str, scenario: Scenario) -> None:
    """Refuse a reward that the scenario's markets cannot pay."""
    if kind != "loss":
        return
    market = draw_markets(scenario, np.zeros(1, np.int64))
    if not market.has_benchmarks:
        raise InputError(
            f'reward: "loss" needs best responses, and none are known where '
            f'{market.no_benchmarks_reason}. Use reward="profit"'
        )


def of_owners(market: Market, values: Floats) -> Floats:
    """For each seat, the sum of ``values`` over its owner's products."""
    if not market.multiproduct:
        return values
    return market.by_owner(values)[:, market.owners]


def _minus_loss(earned: Floats, best: Floats) -> Floats:
    """(earned − best) / best. Where no price earns a profit there is no share, and it is 0."""
    return np.divide(earned - best, best, out=np.zeros(best.shape), where=best > 0)
