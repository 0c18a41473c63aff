"""Speed and memory, as ratios against a yardstick measured in the same run: ``make bench``.

To run only some sections, name them: scale, startup, ratios, batches, stepping, rules, owners,
live, learners or workers.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import json
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import collusion
import dqn_speed
import gymnasium
import numpy as np

import cdl_env

STEPS = 10_000


def seconds(work: Callable[[], object], clock: Callable[[], float] = time.process_time) -> float:
    start = clock()
    work()
    return clock() - start


def fastest(*timers: Callable[[], float], rounds: int = 8) -> list[float]:
    """Each timer's least time. They take turns, so that the machine's slow spells hit all."""
    return np.min([[timer() for timer in timers] for _ in range(rounds)], axis=0).tolist()


def show(work: str, measured: str) -> None:
    print(f"{work:<60}{measured}", flush=True)


def draw_shocks() -> float:
    generator, buffer = np.random.default_rng(0), np.empty(20_000)
    return seconds(lambda: [generator.standard_normal(out=buffer) for _ in range(1000)])


def step_pettingzoo() -> float:
    env = cdl_env.parallel_env(periods=STEPS)
    env.reset(seed=0)
    actions = [
        {name: env.action_space(name).sample() for name in env.agents} for _ in range(100)
    ] * (STEPS // 100)
    start = time.perf_counter()
    for action in actions:
        env.step(action)
    return (time.perf_counter() - start) / STEPS


def step_cartpole() -> float:
    """Seconds per step, without the time of the resets between episodes."""
    env = gymnasium.make("CartPole-v1")
    env.reset(seed=0)
    total, start = 0.0, time.perf_counter()
    for action in np.random.default_rng(0).integers(2, size=STEPS).tolist():
        if env.step(action)[2]:
            total += time.perf_counter() - start
            env.reset()
            start = time.perf_counter()
    return (total + time.perf_counter() - start) / STEPS


def step_vector(name: str) -> float:
    env = gymnasium.make_vec(name, 1024, vectorization_mode="vector_entry_point")
    env.reset(seed=0)
    actions = [env.action_space.sample() for _ in range(20)] * 100
    start = time.perf_counter()
    for action in actions:
        env.step(action)
    return (time.perf_counter() - start) / len(actions)


def ratios() -> None:
    run, floor, step, cartpole, vector, cartpoles = fastest(
        lambda: seconds(lambda: cdl_env.run("linear", markets=1000, workers=1)),
        draw_shocks,
        step_pettingzoo,
        step_cartpole,
        lambda: step_vector("cdl_env/Pricing-v0"),
        lambda: step_vector("CartPole-v1"),
    )
    show(
        "All-CDL run, time against NumPy drawing its shocks",
        f"{run / floor:.2f}x ({run:.3f} s / {floor:.3f} s)",
    )
    show("The same run, periods a second against PettingZoo", f"{step / (run / 1e7):.0f}x")
    for work, ours, theirs in (
        ("parallel_env().step, rate against CartPole's", step, cartpole),
        ("Vector env of 1,024, rate against CartPole's", vector, cartpoles),
    ):
        show(work, f"{theirs / ours:.2f}x ({ours * 1e6:.1f} us against {theirs * 1e6:.1f} us)")


def step_batch(scenario: str) -> float:
    """Seconds per step of 1,024 markets, with the resets between the scenario's episodes."""
    env = cdl_env.batch_env(scenario, 1024)
    env.reset(seed=0)
    actions = [env.action_space.sample() for _ in range(20)] * 100
    start = time.perf_counter()
    for action in actions:
        _, _, terminated, truncated, _ = env.step(action)
        if terminated[0, 0] or truncated[0, 0]:
            env.reset()
    return (time.perf_counter() - start) / len(actions)


def step_sb3() -> float:
    """Seconds per step of 1,024 rows."""
    from cdl_env.training import PricingVecEnv

    env = PricingVecEnv("linear", 512, seats="all")
    env.reset()
    actions = np.zeros((env.num_envs, 1), np.float32)
    return seconds(lambda: [env.step(actions) for _ in range(200)], time.perf_counter) / 200


def batches() -> None:
    cartpoles, linear, stock, sb3 = fastest(
        lambda: step_vector("CartPole-v1"),
        lambda: step_batch("linear"),
        lambda: step_batch("stock_duopoly"),
        step_sb3,
    )
    for scenario, ours in (("linear", linear), ("stock_duopoly", stock)):
        times = f"{ours * 1e6:.0f} us against {cartpoles * 1e6:.0f} us"
        show(
            f"batch_env on {scenario}, rate against CartPole's",
            f"{cartpoles / ours:.2f}x ({times})",
        )
    show("PricingVecEnv, cost of a row against batch_env's", f"{sb3 / (linear / 2):.1f}x")


class Constant(cdl_env.Agent):
    def act(self, observation: cdl_env.Observation) -> float:
        return 2.0


class Alternating(cdl_env.Agent):
    def act(self, observation: cdl_env.Observation) -> float:
        return 2.0 + observation.period % 2


def timed_run(scenario: str, **overrides: Any) -> Callable[[], float]:
    return lambda: seconds(lambda: cdl_env.run(scenario, workers=1, **overrides))


def stepping() -> None:
    """Runs that step period by period, in NumPy normal draws per firm and period."""
    learners = "cils", "thompson", "myopic"
    rows: list[tuple[str, str, int, dict[str, Any]]] = [
        *(
            (agent, preset, 100, {"firms": [agent] * 2})
            for preset in ("linear", "logit")
            for agent in learners
        ),
        *((agent, "linear", 1000, {"firms": [agent] * 2}) for agent in learners),
        ("A constant price", "logit", 1000, {"firms": [Constant] * 2}),
        ("Two prices in turn", "logit", 1000, {"firms": [Alternating] * 2}),
        *(
            (name, preset, 100, {"mechanism": name})
            for preset in ("linear", "logit")
            for name in ("robust", "robust-v2")
        ),
    ]
    timers = [
        timed_run(preset, markets=markets, **overrides) for _, preset, markets, overrides in rows
    ]
    times = fastest(*(timer for run in timers for timer in (run, draw_shocks)), rounds=4)
    floor = min(times[1::2])
    for (work, preset, markets, _), run in zip(rows, times[::2], strict=True):
        draws = run / (2 * markets * 10_000) / (floor / 2e7)
        show(f"{work} on {preset}, {markets:,} markets", f"{draws:.1f} draws ({run:.2f} s)")
    short, long = fastest(
        timed_run("one_myopic"), timed_run("one_myopic", periods=100_000), rounds=2
    )
    show(
        "one_myopic, 100,000 periods against 10,000",
        f"{long / short:.1f}x ({long:.1f} s / {short:.2f} s)",
    )


def rules() -> None:
    """Two cils firms under each market rule and each kind of moving demand, against none."""
    for preset, units in (("linear", 100), ("logit", 5)):  # stocks that run out
        variants: dict[str, dict[str, Any]] = {
            "price_step": {"price_step": 0.05},
            "reprice_every": {"reprice_every": 2, "reprice_offset": [0, 1]},
            "cheapest_share": {"cheapest_share": 0.7},
            "reference": {"reference": {"memory": 0.8, "gain": 1, "loss": 2}},
            "stock": {"stock": {"units": units, "season": 50}},
            "a season in alpha": {
                "changes": [{"parameter": "alpha", "season": {"period": 365, "amplitude": 0.2}}]
            },
            "a walk in alpha": {"changes": [{"parameter": "alpha", "walk": 0.003}]},
            "a feature in alpha": {
                "features": {"weather": {"normal": 1}},
                "changes": [{"parameter": "alpha", "feature": {"name": "weather", "effect": 0.1}}],
            },
        }
        plain = timed_run(preset, firms=["cils"] * 2)
        for name, changes in variants.items():
            ruled = timed_run(preset, firms=["cils"] * 2, **changes)
            ratio = np.median([ruled() / plain() for _ in range(5)])  # a pair meets the same load
            show(f"{preset} with {name}, time against none", f"{ratio:.2f}x")


def owners() -> None:
    market = {"firms": ["cils"] * 50, "periods": 500, "markets": 100}
    for preset, changes in (("linear", {"gamma": {"uniform": [0.005, 0.01]}}), ("logit", {})):
        owned, separate = fastest(
            timed_run(preset, **market, **changes, owners=[seat // 5 for seat in range(50)]),
            timed_run(preset, **market, **changes),
            rounds=3,
        )
        times = f"{owned:.1f} s / {separate:.1f} s"
        show(f"50 {preset} products, ten owners against none", f"{owned / separate:.1f}x ({times})")


def live() -> None:
    """Loading ten years of daily prices, and giving the next one."""
    settings = {"cost": 6, "min_price": 6, "max_price": 20, "first_price": 9, "rivals": 1}
    noise = np.random.default_rng(0)
    for agent in ("robust-v2", "thompson", "pretrained-v1"):
        pricer = cdl_env.Pricer(agent, seed=0, **settings)
        for _ in range(3650):
            sales = 200 - 10 * pricer.next_price() + 5 * noise.normal()
            pricer.record(sales, rival_prices=[9 + noise.uniform()])
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "pricer.json")
            pricer.save(file)
            taken = seconds(lambda file=file: cdl_env.Pricer.load(file).next_price())
        floor = draw_shocks() / 2e7
        show(
            f"A pricer with {agent}, loading a period",
            f"{taken / 3650 / floor:.0f} draws ({taken:.2f} s)",
        )


def learners() -> None:
    collusion.main()
    dqn_speed.main()


def command(*arguments: str, **environment: str) -> float:
    line, settings = [sys.executable, "-m", "cdl_env", *arguments], os.environ | environment
    return seconds(
        lambda: subprocess.run(line, capture_output=True, check=False, env=settings),
        time.perf_counter,
    )


def workers() -> None:
    def study(count: int) -> float:
        return seconds(
            lambda: cdl_env.run("one_myopic", markets=8000, workers=count), time.perf_counter
        )

    one, two = fastest(lambda: study(1), lambda: study(2), rounds=3)
    show("A long study, 2 workers against 1", f"{one / two:.2f}x ({one:.1f} s / {two:.1f} s)")


def startup() -> None:
    with tempfile.TemporaryDirectory() as folder:
        bad = Path(folder, "bad.toml")
        bad.write_text(
            'firms = [{ agent = "myopic", windw = 5 }]\n'
            "[market]\nalpha = 4\nbeta = 1\nmax_price = 6\n"
        )
        times = fastest(lambda: command("--help"), lambda: command("run", str(bad)))
    for work, taken in zip(("cdl --help", "A scenario error"), times, strict=True):
        show(work, f"{taken:.2f} s")
    first, second = np.min([first_runs() for _ in range(3)], axis=0)
    show(
        "The first cdl run linear, against the second",
        f"{first / second:.1f}x ({first:.1f} s / {second:.1f} s)",
    )


def first_runs() -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        return [command("run", "linear", NUMBA_CACHE_DIR=folder) for _ in range(2)]


def footprint(**overrides: Any) -> tuple[float, float]:
    """Seconds and peak megabytes of a run in its own process. A first run there compiles."""
    script = f"""
import json, resource, sys, time, cdl_env
cdl_env.run(workers=1, **{overrides!r})
start = time.perf_counter()
cdl_env.run(workers=1, **{overrides!r})
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
peak /= 1e6 if sys.platform == "darwin" else 1e3
print(json.dumps([time.perf_counter() - start, peak]))
"""
    taken, peak = json.loads(
        subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout
    )
    return taken, peak


def scale() -> None:
    stock = {"scenario": "stock_duopoly", "firms": ["cils"] * 2}
    for work, small, large in (
        (
            "1,000,000 periods against 100,000 (1,000 markets)",
            {"periods": 10**5},
            {"periods": 10**6},
        ),
        (
            "stock_duopoly, 20,000 periods against 2,000",
            stock | {"periods": 2000},
            stock | {"periods": 20_000},
        ),
        ("100,000 markets against 10,000", {"markets": 10**4}, {"markets": 10**5}),
    ):
        (before, memory_before), (after, memory) = (
            footprint(**{"markets": 1000} | size) for size in (small, large)
        )
        show(work, f"{after / before:.1f}x ({after:.1f} s), {memory_before:.0f} to {memory:.0f} MB")
    taken, memory = footprint(markets=100, firms=100, gamma={"uniform": [0.006, 0.007]})
    show("100 firms (100 markets)", f"{taken:.1f} s, {memory:.0f} MB")


if __name__ == "__main__":
    warnings.simplefilter("ignore", cdl_env.MarketWarning)
    parts = scale, startup, ratios, batches, stepping, rules, owners, live, learners, workers
    sections = {part.__name__: part for part in parts}
    for name in sys.argv[1:] or sections:
        sections[name]()
