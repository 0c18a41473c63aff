"""A mechanism of your own: every firm experiments at once, in a direction that only it is told."""

import numpy as np

import cdl_env


class SecretSigns(cdl_env.Platform):
    """Every learner moves its price up or down at random. Stages grow, and the moves shrink."""

    def __init__(self, *market, size: float = 0.2):
        self.size = size
        super().__init__(*market)

    def plan_stage(self, stage):
        periods = 10 * len(self.learners) * 2**stage
        self.delta = self.size * (self.max_price - self.min_price) * periods**-0.25
        return periods, 1, self.delta  # this many intervals, of one period each

    def set_prices(self, interval):
        signs = np.sign(self.random.normal(len(self.learners)))
        return self.base_prices + self.learners * signs * self.delta, self.learners

    def tell(self, firm, last_prices):
        return self.signal.only_for(firm, last_prices)


if __name__ == "__main__":
    for mechanism in ("cdl", SecretSigns):
        result = cdl_env.run("linear", mechanism=mechanism, periods=2000, markets=50)
        print(getattr(mechanism, "__name__", mechanism), result.firms[0].revenue_loss)
