"""Write a deviation of your own, measure what it gains, and find the fee that would stop it."""

from dataclasses import replace

import cdl_env


class Exaggerate(cdl_env.Agent):
    """Posts the platform's prices, but overstates how much its rivals' prices help it."""

    enrolment = "learner"

    def __init__(self, factor: float = 1.3):
        self.factor = factor

    def act(self, observation):
        return observation.recommended

    def hold(self, observation):
        return observation.periods_left

    def report(self, honest):
        return replace(honest, gamma=self.factor * honest.gamma)


if __name__ == "__main__":
    result = cdl_env.deviate(
        "linear", to=[Exaggerate, "shade:fraction=0.05"], find_penalty="fee", markets=50
    )
    for deviation in result.deviations:
        low, high = deviation.gain.ci95
        print(f"{deviation.agent}: gains {deviation.gain.mean:+.2%} ({low:+.2%} to {high:+.2%})")
    print("The smallest fee that deters both:", result.penalty.smallest)
