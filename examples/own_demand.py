"""Your own demand curve. Best responses, Nash and monopoly prices are found numerically."""

import numpy as np
from numpy.typing import NDArray

import cdl_env


class Isoelastic(cdl_env.Demand):
    """Constant elasticities: beta for a firm's own price, and gamma for its rivals'."""

    def mean(self, prices: NDArray[np.float64]) -> NDArray[np.float64]:
        rivals = np.prod(prices[:, None, :] ** self.gamma, axis=2)
        return self.alpha * prices**-self.beta * rivals


if __name__ == "__main__":
    market = cdl_env.MarketSpec(
        demand=Isoelastic,
        alpha=cdl_env.Uniform(80, 120),
        beta=2,
        gamma=0.5,
        cost=2,
        min_price=2,
        max_price=8,
        noise=cdl_env.Noise(relative=0.02),
    )
    scenario = cdl_env.Scenario(firms=[cdl_env.Firm("cdl")] * 2, market=market, markets=20)
    for firm in cdl_env.run(scenario).firms:
        print(
            f"ends at {firm.final_base_price.mean:.2f}; "
            f"the Nash price is {firm.nash_price.mean:.2f}"
        )
