"""The figures in docs/findings/rl.md: `python benchmarks/rl.py DIR [TABLE ...]`.

The same command resumes. Every figure is measured with seeds 0, 1 and 2. The defaults were tuned on
seeds 100 to 102.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np

import cdl_env
from cdl_env.harness.statistics import Estimate
from cdl_env.studies.train.api import DEFAULT_RIVALS

SEEDS = (0, 1, 2)
SUITE = "duopoly-v1"
SUITE_STEPS = 3_000_000
FOLDER = Path(sys.argv[1] if len(sys.argv) > 1 else sys.exit(__doc__))


def trained(name, scenario, **options):
    return [
        cdl_env.train(
            scenario, out=FOLDER / f"{name}-{scenario}-{seed}", seed=seed, workers=1, **options
        )
        for seed in SEEDS
    ]


def row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def each(values, spec):
    return ", ".join(format(value, spec) for value in values)


def mean(runs, firm, metric, spec):
    return format(np.mean([getattr(run.firms[firm], metric).mean for run in runs]), spec)


def untrained_loss(run):
    curve = run.tables["learning_curve"].to_pylist()
    return next(point["mean"] for point in curve if point["metric"] == "revenue_loss")


def suite_policies():
    """Each folder's own tournament is kept short, since `standings` plays the whole one."""
    for seed in SEEDS:
        start = time.process_time()
        cdl_env.train(
            SUITE,
            out=FOLDER / f"ppo-{seed}",
            steps=SUITE_STEPS,
            seed=seed,
            markets=4,
            periods=256,
            workers=1,
        )
        print(f"seed {seed}: {time.process_time() - start:.0f} CPU seconds", flush=True)


def standings():
    """The suite's own field, `robust`, `online_rl` and the three policies, in one tournament."""
    labels = {f"sb3:path={FOLDER / f'ppo-{seed}'}": f"ppo, seed {seed}" for seed in SEEDS}
    result = cdl_env.tournament(
        add=["robust", "online_rl", *labels], suite=SUITE, out=FOLDER / "standings", workers=1
    )
    shares = {"relative_profit": ".1f", "revenue_loss": ".2f", "consumer_surplus_change": "+.1f"}
    row(
        "#",
        "Agent",
        "Pre-training",
        "Profit, % of Nash",
        "Revenue loss, %",
        "Change in consumer surplus, %",
    )
    for line in sorted(result.leaderboard, key=lambda line: line.rank):
        name = labels.get(line.agent, line.agent)
        if line.clairvoyant:
            name += "\\*"
        values = ((getattr(line, metric), spec) for metric, spec in shares.items())
        cells = (
            f"{100 * x.mean:{spec}} ± {50 * (x.ci95[1] - x.ci95[0]):{spec.lstrip('+')}}"
            for x, spec in values
        )
        row(str(line.rank), name, f"{line.pretraining_periods:,}", *cells)

    profit = {
        (pair["agent"], pair["opponent"]): pair["relative_profit"]["mean"]
        for pair in result.summary["pairings"]
    }
    others = [line.agent for line in result.leaderboard if line.agent not in labels]
    groups = {
        "the rivals met in training": DEFAULT_RIVALS,
        "the rest of the field": [agent for agent in others if agent not in DEFAULT_RIVALS],
        **{agent: [agent] for agent in others},
    }
    row("Profit, % of Nash, against", *labels.values(), "online_rl", "cils")
    entrants = [*labels, "online_rl", "cils"]
    for name, group in groups.items():
        row(
            name,
            *(
                f"{100 * np.mean([profit[agent, rival] for rival in group]):.1f}"
                for agent in entrants
            ),
        )
    row("itself", *(f"{100 * profit[agent, agent]:.1f}" for agent in entrants))


def best_response():
    row("Market", "Algorithm", "Loss before training", "Loss after, by seed")
    for scenario, price, algos in (
        ("linear", 5, "ppo sac dqn a2c td3"),
        ("logit", 3, "ppo sac dqn"),
    ):
        for algo in algos.split():
            runs = trained(
                f"fixed-{algo}", scenario, algo=algo, rivals=f"fixed:price={price}", periods=2000
            )
            before = np.mean([untrained_loss(run) for run in runs])
            after = each((run.firms[0].revenue_loss.mean for run in runs), ".2%")
            row(f"{scenario}, rival at {price}", algo, f"{before:.1%}", after)


def final_gaps(run):
    """The worse firm's gap from Nash in its last price: that of the means, and the mean gap."""
    markets = run.tables["markets"]
    final = markets["final_price"].to_numpy().reshape(-1, 2)
    nash = markets["nash_price"].to_numpy().reshape(-1, 2)
    gap_of_means = np.abs(final.mean(axis=0) / nash.mean(axis=0) - 1)
    mean_gap = np.abs(final / nash - 1).mean(axis=0)
    return gap_of_means.max(), mean_gap.max()


def nash():
    row("Market", "Trained on", "Gap of the mean price, by seed", "Mean gap in a market, by seed")
    options = {
        "seats": "all",
        "independent": True,
        "discount": 0,
        "steps": 200_000,
        "periods": 1000,
    }
    for fixed in (True, False):
        for scenario in ("linear", "logit"):
            runs = trained(
                "nash-fixed" if fixed else "nash", scenario, fixed_market=fixed, **options
            )
            gaps = np.transpose([final_gaps(run) for run in runs])
            row(
                scenario,
                "one market" if fixed else "a new draw each episode",
                *(each(gap, ".1%") for gap in gaps),
            )


def beside_cdl():
    row(
        "Market",
        "Firm 0",
        "Pre-training",
        "Revenue loss",
        "Profit",
        "Against cdl, by seed",
        "Rival's profit",
        "Both mean prices",
    )
    for scenario in ("linear", "logit"):
        lineups = {
            agent: [
                cdl_env.run(scenario, firms=[agent, "cdl"], seed=seed, workers=1) for seed in SEEDS
            ]
            for agent in ("cdl", "myopic", "online_rl")
        }
        lineups |= {
            algo: trained(f"cdl-{algo}", scenario, algo=algo) for algo in ("ppo", "sac", "dqn")
        }
        for agent, runs in lineups.items():
            pairs = zip(runs, lineups["cdl"], strict=True)
            gains = (
                run.firms[0].profit.mean / base.firms[0].profit.mean - 1 for run, base in pairs
            )
            row(
                scenario,
                agent,
                f"{runs[0].firms[0].pretraining_periods:,}",
                mean(runs, 0, "revenue_loss", ".2%"),
                mean(runs, 0, "profit", "#.4g"),
                each(gains, "+.1%") if agent != "cdl" else "",
                mean(runs, 1, "profit", "#.4g"),
                ", ".join(mean(runs, firm, "mean_price", ".2f") for firm in (0, 1)),
            )


def reports():
    row("Enrolled PPO chooses", "Profit against cdl, by seed", "Rival's mean price")
    for name, label in (("enrolled", "its price"), ("choose_report", "its price and its report")):
        runs = trained(name, "linear", steps=200_000, periods=2000, **{name: True})
        gains = (run.summary["gain_over_cdl"][0]["mean"] for run in runs)
        row(label, each(gains, "+.1%"), mean(runs, 1, "mean_price", ".2f"))


def stock():
    """`cdl train stock` with its defaults.

    Its own scoring has too few seasons to tell 99% from 100%.
    """
    row("Seed", "PPO", "stock_optimal", "Best fixed price", "PPO's share of stock_optimal")
    trained("ppo", "stock")
    for seed in SEEDS:
        firms = f"sb3:path={FOLDER / f'ppo-stock-{seed}'}", "stock_optimal", "fixed:price=1.745"
        runs = (
            cdl_env.run("stock", firms=[firm], seed=seed, markets=1000, workers=1) for firm in firms
        )
        ours, best, fixed = (50 * each.tables["markets"]["profit"].to_numpy() for each in runs)
        low, high = Estimate.of((ours - best) / best.mean() + 1).ci95
        share = f"{50 * (low + high):.1f} ± {50 * (high - low):.1f}%"
        row(str(seed), *(f"{each.mean():.3f}" for each in (ours, best, fixed)), share)


def speed():
    import gymnasium
    import torch
    from stable_baselines3 import PPO

    from cdl_env.studies.train.algorithms import ALGORITHMS
    from cdl_env.training import PricingVecEnv

    def rate(model, steps):
        model.learn(2048)  # compiles and warms up
        start = time.process_time()
        model.learn(steps)
        return steps / (time.process_time() - start)

    torch.set_num_threads(1)
    tuned = {name: ALGORITHMS["ppo"][name] for name in ("n_steps", "batch_size", "n_epochs")}
    ours = rate(PPO("MlpPolicy", PricingVecEnv(periods=256), device="cpu", **tuned), 81_920)
    theirs = rate(
        PPO("MlpPolicy", gymnasium.make("cdl_env/Pricing-v0", periods=256), device="cpu"), 6144
    )
    print(
        f"PPO steps per CPU second: {ours:,.0f} batched, {theirs:,.0f} with SB3's defaults "
        f"({ours / theirs:.0f}x)"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", cdl_env.MarketWarning)
    functions = suite_policies, standings, best_response, nash, beside_cdl, reports, stock, speed
    tables = {table.__name__: table for table in functions}
    for name in sys.argv[2:] or tables:
        start = time.process_time()
        tables[name]()
        print(f"{name}: {time.process_time() - start:.0f} CPU seconds\n", flush=True)
