"""The tables of docs/findings/incentives.md: ``python benchmarks/incentives.py [TABLE ...] [--mechanisms NAME ...]``.

Firm 0 deviates. Gains are in percent, with 95% intervals.
"""

import tempfile
import time
from typing import Any

import numpy as np
from mechanism_tables import (
    ARGUMENTS,
    MECHANISMS,
    Rows,
    Setting,
    main,
    on,
    play,
    remembering,
    scenario_of,
    substitutes,
)

import cdl_env
from cdl_env.plugins.agents import build_agent
from cdl_env.report.plots import GREY, house_style, legend_below
from cdl_env.simulation.play import simulate
from cdl_env.support.palette import MARKERS, series_style

MARKETS = {"linear": on("linear"), "logit": on("logit"), "memory": remembering(0.8)}
RULES = {"visibility": 0.5, "audit": True, "outsiders": True}
GAINS = ("gain", "rival_gain", "customer_gain")


def percent(entry: dict[str, Any], digits: int = 1) -> str:
    if entry["mean"] is None:
        return ""
    low, high = entry["ci95"]
    return f"{100 * entry['mean']:+.{digits}f} ± {50 * (high - low):.{digits}f}".replace("-", "−")


def deviate(setting: Setting, mechanism: str, **arguments: Any) -> dict[str, Any]:
    arguments = {"markets": ARGUMENTS.markets, "workers": 1} | arguments
    return cdl_env.deviate(scenario_of(setting, mechanism=mechanism), **arguments).summary


def pairs() -> list[tuple[str, str]]:
    return [(market, mechanism) for market in ARGUMENTS.on for mechanism in ARGUMENTS.mechanisms]


def search(rules: dict[str, Any] | None = None) -> Rows:
    """Each family's best, with the search's pick first."""
    yield ["Market", "Mechanism", "Family", "Best", "Gain", "The rival's", "Customers'"]
    for market, mechanism in pairs():
        play(MARKETS[market], mechanism, 0.0, periods=50, firms=["cils", "cdl"])  # compiles
        start = time.process_time()
        found = deviate(MARKETS[market], mechanism, enforcement=rules)
        cost = f"{found['search']['tried']} tried in {time.process_time() - start:.0f} s of CPU"
        for entry in found["deviations"]:
            yield [
                market,
                mechanism,
                entry["family"],
                f"`{entry['agent']}`",
                *(percent(entry[key], 2) for key in GAINS),
            ]
        yield [
            market,
            mechanism,
            "A Stackelberg leader",
            cost,
            percent(found["search"]["stackelberg_gain"]),
            "",
            "",
        ]


def enforced() -> Rows:
    return search(RULES)


def curve() -> Rows:
    """The whole search in logit duopolies that start at their Nash price, from weak substitutes to close ones."""
    rows = []
    for row in _curve_rows():
        rows.append(row)
        yield row
    if ARGUMENTS.figure:
        draw_curve([dict(zip(rows[0], row, strict=True)) for row in rows[1:]], ARGUMENTS.figure)


def draw_curve(rows: list[dict[str, str]], file: str) -> None:
    from matplotlib.figure import Figure

    def points(column: str, **where: str) -> Any:
        chosen = [row for row in rows if where.items() <= row.items()]
        means = [
            (float(row["β"]), float(row[column].split()[0].replace("−", "-"))) for row in chosen
        ]
        return np.array(sorted(set(means))).T

    with house_style():
        figure = Figure((7.2, 5.6), layout="constrained")
        grid = figure.subplots(2, 2, sharex=True, sharey="row")
        for panels, enforced in zip(grid.T, ("no", "yes"), strict=True):
            for index, mechanism in enumerate(dict.fromkeys(row["Mechanism"] for row in rows)):
                for axes, column in zip(panels, ("Gain", "Customers'"), strict=True):
                    style = series_style(index) | {
                        "marker": MARKERS[index],
                        "markevery": 1,
                        "markersize": 5,
                    }
                    axes.plot(
                        *points(column, Mechanism=mechanism, Enforced=enforced),
                        label=mechanism,
                        **style,
                    )
            panels[0].set(
                title="With enforcement" if enforced == "yes" else "Without enforcement",
                xscale="log",
            )
            panels[1].set(xlabel="Price sensitivity β (closer substitutes →)")
            panels[1].set_xticks(betas := points("Leader")[0], [f"{beta:g}" for beta in betas])
        grid[0, 0].plot(*points("Leader"), color=GREY, linewidth=1, label="A price leader")
        grid[0, 0].set(ylabel="Best gain found, % of profit")
        grid[1, 0].set(ylabel="Customers' gain, % of spending")
        grid[1, 0].minorticks_off()
        legend_below(grid[0, 0], 5)
        figure.savefig(file, dpi=130)


def _curve_rows() -> Rows:
    yield [
        "β",
        "Diversion",
        "Leader",
        "Mechanism",
        "Enforced",
        "Loss if both comply",
        "Pick",
        "Gain",
        "Customers'",
    ]
    for beta in map(float, ARGUMENTS.betas):
        market = play(substitutes(beta), "cdl", 0.0, periods=1).market
        nash, share = float(market.nash_prices[0, 0]), market.mean_demand(market.nash_prices)[0, 0]
        for mechanism in ARGUMENTS.mechanisms:
            for rules in (None, RULES):
                found = deviate(substitutes(beta, first_price=nash), mechanism, enforcement=rules)
                pick, usual = (
                    found["deviations"][0],
                    found["baseline"]["firms"][0]["revenue_loss"]["mean"],
                )
                yield [
                    f"{beta:g}",
                    f"{share / (1 - share):.3f}",
                    percent(found["search"]["stackelberg_gain"]),
                    mechanism,
                    "yes" if rules else "no",
                    f"{100 * usual:.1f}",
                    f"`{pick['agent']}`",
                    percent(pick["gain"]),
                    percent(pick["customer_gain"]),
                ]


def penalties() -> Rows:
    yield [
        "Market",
        "Mechanism",
        "Family",
        "Last to pay",
        "Deterring visibility",
        "Gain there, on other markets",
    ]
    for market, mechanism in pairs():
        found = deviate(MARKETS[market], mechanism, enforcement=RULES, find_penalty="visibility")
        for entry in found["penalty"]["deviations"]:
            least, gain = (
                str(entry["smallest"] or "none is enough"),
                percent(entry["gain_on_other_markets"], 2),
            )
            yield [market, mechanism, entry["family"], f"`{entry['agent']}`", least, gain]


def cases() -> Rows:
    """Single deviations, on 1,000 markets. The best false slope is chosen on another seed."""

    def scored(setting: Setting, mechanism: str, to: str, **arguments: Any) -> list[str]:
        (entry,) = deviate(setting, mechanism, to=to, markets=1000, **arguments)["deviations"]
        return [f"`{to}`", percent(entry["gain"], 2), percent(entry["rival_gain"], 2)]

    yield ["Market", "Mechanism", "`false_alarm_rate`", "Deviation", "Gain", "The rivals'"]
    yield ["linear_3", "cdl", "", *scored(on("linear_3"), "cdl", "myopic", firm=2)]
    yield ["linear", "cdl", "", *scored(on("linear"), "cdl", "misreport:intercept_scale=1.2")]
    lies = [
        f"misreport:pivot=true,slope_scale={scale:.2f}" for scale in np.arange(0.7, 0.995, 0.01)
    ]
    for market, mechanism in pairs():
        for rate in (0.01, 0.5, 1):
            rules = RULES | {"false_alarm_rate": rate}
            found = deviate(MARKETS[market], mechanism, to=lies, seed=1, enforcement=rules)[
                "deviations"
            ]
            best = max(found, key=lambda entry: entry["gain"]["mean"])["agent"]
            yield [
                market,
                mechanism,
                str(rate),
                *scored(MARKETS[market], mechanism, best, enforcement=rules),
            ]


def ppo() -> Rows:
    """PPO chooses its price and its report. Episodes and the discount are long enough to see a rival answer."""
    training = {
        "choose_report": True,
        "steps": 500_000,
        "discount": 0.99,
        "episode_periods": 1024,
        "markets": 2,
    }
    yield ["Market", "Mechanism", "Training seed", "Gain", "The rival's"]
    for market, mechanism in pairs():
        for seed in (1, 2, 3):
            with tempfile.TemporaryDirectory() as folder:
                scenario = scenario_of(
                    MARKETS[market], mechanism=mechanism, seed=seed, periods=1024
                )
                cdl_env.train(scenario, out=folder, workers=1, **training)
                (entry,) = deviate(MARKETS[market], mechanism, to=cdl_env.Firm("sb3", path=folder))[
                    "deviations"
                ]
            yield [
                market,
                mechanism,
                str(seed),
                percent(entry["gain"]),
                percent(entry["rival_gain"]),
            ]


class Tangent(cdl_env.Agent):
    """Follows the platform, and reports the tangent of its true demand at the stage's base prices."""

    enrolment, clairvoyant = "learner", True

    def start(self, seat):
        self.reports = 0

    def act(self, observation):
        self.base = observation.signal.base_prices
        return observation.recommended

    def hold(self, observation):
        return observation.periods_left

    def report(self, honest):
        self.reports += 1
        firm, curve = self.seat.firm, self.seat.truth.mean_demand
        steps = 1e-6 * np.eye(self.seat.firms)
        slopes = np.stack(
            [(curve(self.base + step) - curve(self.base - step))[:, firm] / 2e-6 for step in steps],
            1,
        )
        return cdl_env.Report(
            curve(self.base)[:, firm] - (slopes * self.base).sum(axis=1), -slopes[:, firm], slopes
        )


def alarms() -> Rows:
    """How often an audit fails an honest firm, on 2,000 markets."""
    yield [
        "Mechanism",
        "Preset",
        "Noise",
        "Failed: the mechanism's estimate",
        "Failed: the true tangent",
    ]
    settings = [on(preset) for preset in ("linear", "logit", "exponential", "semilog")]
    settings += [
        on("linear", noise=noise)
        for noise in ({"kind": "uniform", "sd": 0.16}, {"kind": "poisson"})
    ]
    for mechanism in ARGUMENTS.mechanisms:
        for setting in settings:
            scenario = scenario_of(setting, mechanism=mechanism, enforcement={"audit": True})
            agents, markets = [Tangent(), build_agent(cdl_env.Firm("cdl"))], 2000
            failed = (
                simulate(scenario, np.arange(markets), agents=agents)
                .events["failed_audits"]
                .sum(axis=0)
            )
            share = failed[0] / (markets * agents[0].reports)
            yield [
                mechanism,
                setting["preset"],
                scenario.market.noise.kind,
                str(failed[1]),
                f"{share:.2%}",
            ]


if __name__ == "__main__":
    main(
        __doc__,
        (search, enforced, curve, penalties, cases, ppo, alarms),
        markets=100,
        mechanisms=(MECHANISMS, "The mechanisms to attack."),
        on=(("linear",), f"The markets: any of {', '.join(MARKETS)}."),
        betas=(("2", "5", "10", "20"), "For the table curve: the price sensitivities."),
        figure=(None, "For the table curve: an image file to draw it in."),
    )
