"""The time of one period of ``cdl collusion``, against that of one of NumPy's normal draws."""

import time

import numpy as np

from cdl_env.studies.collusion.learning import learn
from cdl_env.studies.collusion.setup import prepare

MARKETS = 10
DRAWS = 2_000_000


def measure() -> tuple[float, float]:
    """CPU seconds per period of the paper's baseline, and per ``standard_normal`` draw.

    Markets run from their set-up to convergence, and the draws reuse a buffer. The two timings
    alternate, so both meet the same load.
    """
    scenario, learning = prepare()
    markets = learn(scenario, np.arange(MARKETS + 1), learning)
    next(markets)  # compiles
    generator = np.random.default_rng(0)
    buffer = np.empty(10_000)
    periods = 0
    learning_seconds = drawing_seconds = 0.0
    for _ in range(MARKETS):
        start = time.process_time()
        periods += next(markets).periods
        middle = time.process_time()
        for _ in range(DRAWS // len(buffer)):
            generator.standard_normal(out=buffer)
        learning_seconds += middle - start
        drawing_seconds += time.process_time() - middle
    return learning_seconds / periods, drawing_seconds / (MARKETS * DRAWS)


def main() -> None:
    """Print the ratio."""
    period, draw = measure()
    print(
        f"Q-learning period against one normal draw: {period / draw:.2f}x "
        f"({period * 1e9:.1f} / {draw * 1e9:.1f} ns)"
    )


if __name__ == "__main__":
    main()
