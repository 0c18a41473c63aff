"""Your own agent, in ten lines, against a CDL firm.

Run this file, or seat the class in any scenario as "examples/own_agent.py:Follower".
"""

import cdl_env


class Follower(cdl_env.SimpleAgent):
    """Moves part of the way towards its rivals' mean price."""

    def __init__(self, speed: float = 0.1) -> None:
        self.speed = speed

    def act(self, observation: cdl_env.SimpleObservation) -> float:
        gap = observation.rival_prices.mean() - observation.own_price
        return observation.own_price + self.speed * gap


if __name__ == "__main__":
    result = cdl_env.run(
        "linear", firms=["cdl", cdl_env.Firm(Follower, speed=0.2)], markets=20, periods=2000
    )
    for firm in result.firms:
        print(f"{firm.label}: loses {firm.revenue_loss.mean:.2%} of its best-response revenue")
