"""The speed of the learners in collusion studies, each as a ratio of CPU times measured in one run."""

import time

import numpy as np

import cdl_env
from cdl_env.simulation.play import simulate
from cdl_env.studies.collusion.learning import learn
from cdl_env.studies.collusion.setup import prepare

MARKETS = 10
DRAWS = 2_000_000
DQN_MARKETS, DQN_PERIODS, SB3_PERIODS = 25, 2000, 500


def measure() -> tuple[float, float]:
    """CPU seconds per period of the paper's baseline, and per ``standard_normal`` draw into a reused buffer.

    Markets run from their set-up to convergence. The two timings alternate, so both meet the same load.
    """
    scenario, learning = prepare()
    markets = learn(scenario, np.arange(MARKETS + 1), learning)
    next(markets)  # compiles
    generator, buffer = np.random.default_rng(0), np.empty(10_000)
    periods, learning_seconds, drawing_seconds = 0, 0.0, 0.0
    for _ in range(MARKETS):
        start = time.process_time()
        periods += next(markets).periods
        middle = time.process_time()
        for _ in range(DRAWS // len(buffer)):
            generator.standard_normal(out=buffer)
        learning_seconds += middle - start
        drawing_seconds += time.process_time() - middle
    return learning_seconds / periods, drawing_seconds / (MARKETS * DRAWS)


def dqn_speed() -> float:
    """Joint periods per CPU-second of two ``dqn`` agents, through the engine and with every metric."""
    scenario = cdl_env.load_scenario(
        "calvano", min_price=1.4277, max_price=1.9702, firms=["dqn", "dqn"], periods=DQN_PERIODS
    )
    simulate(cdl_env.load_scenario(scenario, periods=50), np.arange(1))  # compiles
    start = time.process_time()
    simulate(scenario, np.arange(DQN_MARKETS))
    return DQN_MARKETS * DQN_PERIODS / (time.process_time() - start)


def sb3_speed() -> float:
    """The same for two Stable-Baselines3 DQNs with that network, on one thread, with one update each in every period.

    They read their profits from a table, so almost all of the time is the library's.
    """
    import gymnasium
    import torch
    from stable_baselines3 import DQN
    from stable_baselines3.common.logger import Logger

    class Spaces(gymnasium.Env):
        observation_space, action_space = gymnasium.spaces.Box(0, 1, (2,)), gymnasium.spaces.Discrete(15)

    torch.set_num_threads(1)
    options = {"learning_rate": 0.001, "buffer_size": 10_000, "policy_kwargs": {"net_arch": [32, 32]}, "device": "cpu"}
    models = [DQN("MlpPolicy", Spaces(), seed=seed, **options) for seed in range(2)]
    grid = np.linspace(1.4277, 1.9702, 15)
    weights = np.exp(8 - 4 * grid)
    profits = ((grid - 1) * weights)[:, None] / (1 + weights[:, None] + weights)
    state = np.zeros((1, 2), np.float32)
    for model in models:
        model.set_logger(Logger(None, []))
    for period in range(-50, SB3_PERIODS):
        if period == 0:  # the periods before this one warm PyTorch up
            start = time.process_time()
        actions = [model.predict(state, deterministic=True)[0] for model in models]
        after = np.concatenate(actions)[None].astype(np.float32) / 14
        for model, own, rival in zip(models, actions, actions[::-1], strict=True):
            model.replay_buffer.add(state, after, own, profits[own, rival], np.zeros(1), [{}])
            model.train(gradient_steps=1, batch_size=32)
            if period % 100 == 0:
                model.q_net_target.load_state_dict(model.q_net.state_dict())
        state = after
    return SB3_PERIODS / (time.process_time() - start)


def main() -> None:
    """Print both ratios."""
    period, draw = measure()
    print(f"Q-learning period against one normal draw: {period / draw:.2f}x ({period * 1e9:.1f} / {draw * 1e9:.1f} ns)")
    ours, theirs = dqn_speed(), sb3_speed()
    print(f"dqn against two SB3 DQNs: {ours / theirs:.0f}x ({ours:,.0f} / {theirs:,.0f} joint periods a CPU-second)")


if __name__ == "__main__":
    main()
