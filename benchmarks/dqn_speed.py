"""The speed of ``dqn`` against two Stable-Baselines3 DQNs, as a ratio of CPU times in one run."""

import time

import numpy as np

import cdl_env
from cdl_env.plugins.agents import build_agent
from cdl_env.simulation.match import Match
from cdl_env.studies.collusion.any_agents.play import play_on

UNTIMED = 100
PERIODS = 2000
SB3_PERIODS = 500
ROUNDS = 3


def dqn_speed() -> float:
    """Joint periods per CPU-second of two ``dqn`` agents, as ``cdl collusion`` plays them."""
    scenario = cdl_env.load_scenario(
        "calvano_grid", firms=["dqn", "dqn"], periods=UNTIMED + PERIODS
    )
    markets = build_agent(scenario.firms[0]).batch_limit
    match = Match(scenario, np.arange(markets))
    play_on(match, UNTIMED)  # compiles, and fills the first batch
    start = time.process_time()
    play_on(match, PERIODS)
    return markets * PERIODS / (time.process_time() - start)


def sb3_speed() -> float:
    """The same for two Stable-Baselines3 DQNs with that network, on one thread.

    Each makes one update in every period. They read their profits from a table, so almost all of
    the time is the library's.
    """
    import gymnasium
    import torch
    from stable_baselines3 import DQN
    from stable_baselines3.common.logger import Logger

    class Spaces(gymnasium.Env):
        observation_space = gymnasium.spaces.Box(0, 1, (2,))
        action_space = gymnasium.spaces.Discrete(15)

    torch.set_num_threads(1)
    options = {
        "learning_rate": 0.001,
        "buffer_size": 10_000,
        "policy_kwargs": {"net_arch": [32, 32]},
        "device": "cpu",
    }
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
    """Print the ratio of the median speeds. The timings alternate, so both meet the same load."""
    ours, theirs = np.median([(dqn_speed(), sb3_speed()) for _ in range(ROUNDS)], axis=0)
    print(
        f"dqn against two SB3 DQNs: {ours / theirs:.0f}x "
        f"({ours:,.0f} / {theirs:,.0f} joint periods a CPU-second)"
    )


if __name__ == "__main__":
    main()
