"""An agent that plays all markets at once and holds its price, so the harness can skip ahead."""

import numpy as np
from numpy.typing import ArrayLike

import cdl_env


class HillClimber(cdl_env.Agent):
    """Moves its price the same way until a block of periods earns less than the one before."""

    def __init__(self, block: int = 100) -> None:
        self.block = block

    def start(self, seat: cdl_env.Seat) -> None:
        self.price = seat.random_prices()
        self.step = (seat.max_price - seat.min_price) / 25
        self.earned = np.zeros(seat.markets)
        self.earned_before = np.full(seat.markets, -np.inf)

    def act(self, observation: cdl_env.Observation) -> ArrayLike:
        if observation.period > 0:
            self.step = np.where(self.earned < self.earned_before, -self.step, self.step)
            self.price = np.clip(self.price + self.step, self.seat.min_price, self.seat.max_price)
            self.earned_before = self.earned
            self.earned = np.zeros(self.seat.markets)
        return self.price

    def hold(self, observation: cdl_env.Observation) -> int:
        return self.block

    def observe(self, outcome: cdl_env.Outcome) -> None:
        self.earned += outcome.periods * outcome.profit


if __name__ == "__main__":
    for firm in cdl_env.run("linear", firms=["cdl", HillClimber]).firms:
        print(f"{firm.label}: loses {firm.revenue_loss.mean:.2%} of its best-response revenue")
