"""How the free constants of cvp, cils and lego were chosen: by loss in self-play on standard-v1.

It uses seed 1, and the standings use seed 0.
Run: python benchmarks/tournament_tuning.py [AGENT ...]
"""

import sys

import numpy as np

from cdl_env import load_scenario
from cdl_env.simulation.play import simulate
from cdl_env.suites import load_suite

CANDIDATES = [
    *(f"cvp:c={c}" for c in (0.02, 0.05, 0.1)),
    *(f"cils:kappa={kappa}" for kappa in (0.1, 0.15, 0.22)),
    *(
        f"lego:exploration={length},step={step}"
        for length in (0.3, 0.5, 0.8)
        for step in (0.5, 1, 2)
    ),
    *(f"{agent}:ignore_rivals=true" for agent in ("cvp", "cils", "thompson")),
    "thompson",
]


def self_play_loss(setting, agent) -> float:
    scenario = load_scenario(setting, firms=[agent] * len(setting.firms))
    return simulate(scenario, np.arange(scenario.markets)).metrics["revenue_loss"].mean()


def main() -> None:
    suite = load_suite(seed=1, markets=30)
    print(f"{'revenue loss':34}{'all':>8}{'linear':>8}{'logit':>8}{'expon.':>8}{'semilog':>8}")
    for agent in sys.argv[1:] or CANDIDATES:
        losses = np.array([self_play_loss(setting, agent) for setting in suite.settings])
        cells = [losses.mean(), *losses.reshape(4, -1).mean(axis=1)]
        print(f"{agent:34}" + "".join(f"{loss:8.2%}" for loss in cells), flush=True)


if __name__ == "__main__":
    main()
