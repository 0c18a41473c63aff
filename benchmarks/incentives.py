"""The tables of docs/findings/incentives.md, and those that it leaves out.

Run ``python benchmarks/incentives.py [TABLE ...] [--mechanisms NAME ...]``. Firm 0 deviates, unless
a table says otherwise. Gains are in percent, with 95% intervals.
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
    shown,
    substitutes,
)

import cdl_env
from cdl_env.market.commitment import best_commitments
from cdl_env.report.plots import GREY, house_style, legend_below
from cdl_env.simulation.draws import draw_markets
from cdl_env.simulation.driver import Driver
from cdl_env.simulation.play import simulate
from cdl_env.support.palette import MARKERS, series_style

MARKETS = {"linear": on("linear"), "logit": on("logit"), "memory": remembering(0.8)}
RULES = {"visibility": 0.5, "audit": True, "outsiders": True}
GAINS = ("gain", "rival_gain", "customer_gain")
LIE = "misreport:intercept_scale=1.2"
#: Calvano's logit demand, with six firms.
SIX_FIRMS = {
    "demand": "logit",
    "alpha": 8,
    "beta": 4,
    "cost": 1,
    "min_price": 1,
    "max_price": 3,
    "first_price": 1.3,
    "noise": {"relative": 0.05},
}


def percent(entry: dict[str, Any], digits: int = 1) -> str:
    if entry["mean"] is None:
        return ""
    low, high = entry["ci95"]
    return f"{100 * entry['mean']:+.{digits}f} ± {50 * (high - low):.{digits}f}".replace("-", "−")


def gains(entry: dict[str, Any], digits: int = 1) -> list[str]:
    return [percent(entry[key], digits) for key in GAINS]


def deviate(setting: Setting, mechanism: str, **arguments: Any) -> dict[str, Any]:
    arguments = {"markets": ARGUMENTS.markets, "workers": 1} | arguments
    return cdl_env.deviate(scenario_of(setting, mechanism=mechanism), **arguments).summary


def pairs() -> list[tuple[str, str]]:
    return [(market, mechanism) for market in ARGUMENTS.on for mechanism in ARGUMENTS.mechanisms]


def search(rules: dict[str, Any] | None = None) -> Rows:
    """Each family's best, with the search's pick first.

    Customers who remember (``--on memory``) punish a price that swings, so there a fixed price is
    the pick against robust-v2.
    """
    yield ["Market", "Mechanism", "Family", "Best", "Gain", "The rival's", "Customers'"]
    for market, mechanism in pairs():
        play(MARKETS[market], mechanism, 0.0, periods=50, firms=["cils", "cdl"])  # compiles
        start = time.process_time()
        found = deviate(MARKETS[market], mechanism, enforcement=rules)
        cost = f"{found['search']['tried']} tried in {time.process_time() - start:.0f} s of CPU"
        for entry in found["deviations"]:
            yield [market, mechanism, entry["family"], f"`{entry['agent']}`", *gains(entry, 2)]
        leader_gain = percent(found["search"]["stackelberg_gain"])
        yield [market, mechanism, "A Stackelberg leader", cost, leader_gain, "", ""]


def enforced() -> Rows:
    """The same search under enforcement."""
    return search(RULES)


def from_nash(beta: float) -> Setting:
    """The duopoly of close substitutes, starting at its Nash price."""
    market = draw_markets(scenario_of(substitutes(beta)), np.arange(1))
    return substitutes(beta, first_price=float(market.nash_prices[0, 0]))


def curve() -> Rows:
    """The whole search in logit duopolies, from weak substitutes to close ones.

    CDL's experiments are larger than the margins of close substitutes, so its gains start from a
    low base: see its loss if both firms comply.
    """
    rows = [
        (beta, mechanism, rules)
        for beta in map(float, ARGUMENTS.betas)
        for mechanism in ARGUMENTS.mechanisms
        for rules in (None, RULES)
    ]
    points = []
    for beta, mechanism, rules in rows:
        found = deviate(from_nash(beta), mechanism, enforcement=rules)
        pick = found["deviations"][0]
        loss = found["baseline"]["firms"][0]["revenue_loss"]["mean"]
        point = {
            "β": f"{beta:g}",
            "Leader": percent(found["search"]["stackelberg_gain"]),
            "Commitment": percent(found["search"]["commitment_gain"]),
            "Mechanism": mechanism,
            "Enforced": "yes" if rules else "no",
            "Loss if both comply": f"{100 * loss:.1f}",
            "Pick": f"`{pick['agent']}`",
            "Gain": percent(pick["gain"]),
            "The rival's": percent(pick["rival_gain"]),
            "Customers'": percent(pick["customer_gain"]),
        }
        if not points:
            yield list(point)
        points.append(point)
        yield list(point.values())
    if ARGUMENTS.figure:
        draw_curve(points, ARGUMENTS.figure)


def draw_curve(rows: list[dict[str, str]], file: str) -> None:
    from matplotlib.figure import Figure

    def points(column: str, **where: str) -> Any:
        means = {
            float(row["β"]): float(row[column].split()[0].replace("−", "-"))
            for row in rows
            if where.items() <= row.items()
        }
        return np.array(sorted(means.items())).T

    mechanisms = dict.fromkeys(row["Mechanism"] for row in rows)
    titles = {"no": "Without enforcement", "yes": "With enforcement"}
    betas, _ = points("Leader")
    with house_style():
        figure = Figure((7.2, 5.6), layout="constrained")
        grid = figure.subplots(2, 2, sharex=True, sharey="row")
        for (upper, lower), (enforced, title) in zip(grid.T, titles.items(), strict=True):
            for index, mechanism in enumerate(mechanisms):
                style = series_style(index)
                style |= {"marker": MARKERS[index], "markersize": 5, "label": mechanism}
                upper.plot(*points("Gain", Mechanism=mechanism, Enforced=enforced), **style)
                lower.plot(*points("Customers'", Mechanism=mechanism, Enforced=enforced), **style)
            upper.set(title=title, xscale="log")
            lower.set(xlabel="Price sensitivity β (closer substitutes →)")
            lower.set_xticks(betas, [f"{beta:g}" for beta in betas])
        gain_axes, customer_axes = grid[:, 0]
        gain_axes.plot(*points("Leader"), color=GREY, linewidth=1, label="Theory: a fixed price")
        gain_axes.plot(
            *points("Commitment"), ":", color="black", linewidth=2, label="Theory: a random price"
        )
        gain_axes.set(ylabel="Best gain found, % of profit")
        customer_axes.set(ylabel="Customers' gain, % of spending")
        customer_axes.minorticks_off()
        legend_below(gain_axes, 3)
        figure.savefig(file, dpi=130)


class FictitiousPlay(cdl_env.Agent):
    """Knows its demand, and posts the best of 201 prices against all its rival's prices so far."""

    clairvoyant = True

    def start(self, seat):
        self.prices = np.linspace(seat.min_price[0], seat.max_price[0], 201)
        self.earned = np.zeros((seat.markets, len(self.prices)))
        self.copies = seat.truth.take(np.arange(seat.markets).repeat(len(self.prices)))

    def act(self, observation):
        return self.prices[self.earned.argmax(axis=1)]

    def observe(self, outcome):
        tried = outcome.prices.repeat(len(self.prices), axis=0)
        tried[:, self.seat.firm] = np.tile(self.prices, self.seat.markets)
        self.earned += self.copies.profit(tried)[:, self.seat.firm].reshape(self.earned.shape)


def commitment() -> Rows:
    """What the best random price promises, and what the agent commit earns, over Nash profit.

    The promise holds in the long run, against a rival with no regret. The agent's shade of 0.2 lies
    between those tried on seed 1: with 0.1 robust-v2 stays longer at a low price, and 0.25 and 0.5
    give up more profit.
    """
    yield ["β", "Promise", "The rival's", "Shaded", "Rival", "Gain", "The rival's", "Customers'"]
    for beta in map(float, ARGUMENTS.betas):
        market = draw_markets(scenario_of(substitutes(beta)), np.arange(1))
        at_nash = market.profit(market.nash_prices)[0, 0]
        (best,) = best_commitments(market, leader=0)
        (shaded,) = best_commitments(market, leader=0, shade=0.2)
        profits = best.profit, best.rival_profit, shaded.profit
        promises = [f"{100 * (profit / at_nash - 1):+.1f}" for profit in profits]
        for name, rival in {"fictitious play": FictitiousPlay, "robust-v2": "cdl"}.items():
            played = play(from_nash(beta), "robust-v2", firms=["commit", rival], periods=20_000)
            earned = played.metrics["profit"][:, -1] / at_nash - 1
            surplus = played.market_metrics["consumer_surplus_change"][:, -1]
            cells = [shown(100 * values, "+") for values in (*earned.T, surplus)]
            yield [f"{beta:g}", *promises, name, *cells]


def by_size(found: dict[str, Any]) -> Rows:
    verdicts = {True: "yes", False: "no", None: "cannot tell"}
    for entry in (found["no_coalition"], *found["coalitions"]):
        prices = [entry[key]["mean"] for key in ("price", "rival_price")]
        yield [
            str(entry["size"]),
            *("" if price is None else f"{price:.3f}" for price in prices),
            *gains(entry),
            percent(entry["leaving_gain"]),
            percent(entry["joining_gain"]),
            verdicts[entry["stable"]],
        ]


BY_SIZE = ["Size", "Members' price", "Outsiders'", "Members' gain", "Outsiders'", "Customers'"]
BY_SIZE += ["By leaving", "By joining", "Stable"]


def coalitions() -> Rows:
    """Firms of ``linear_3`` that inflate their reports together, or leave the platform together."""
    yield ["Mechanism", "Deviation", *BY_SIZE]
    for mechanism in ARGUMENTS.mechanisms:
        for to in (LIE, "myopic"):
            found = deviate(on("linear_3"), mechanism, to=to, coalitions=True)
            for row in by_size(found):
                yield [mechanism, f"`{to}`", *row]


def vendor() -> Rows:
    """Six firms each run robust-v2 alone, and some hire one vendor, who prices for their total.

    The last columns are for firms that know their demand: the clients then price as one owner.
    """
    yield [*BY_SIZE, "In equilibrium: members' price", "Outsiders'", "By leaving"]
    setting = on({"firms": ["alone"] * 6, "periods": 5000, "market": SIX_FIRMS})
    found = deviate(setting | {"objective": "joint"}, "robust-v2", to="cdl", coalitions=True)
    as_outsider = np.nan
    for size, row in enumerate(by_size(found)):
        owners = [0] * size + list(range(1, 7 - size))
        market = draw_markets(scenario_of(setting, owners=owners), np.arange(1))
        (prices,) = market.nash_prices
        (profits,) = market.profit(market.nash_prices)
        leaving = f"{100 * (as_outsider / profits[0] - 1):+.1f}" if size else ""
        yield [*row, f"{prices[0]:.3f}", f"{prices[-1]:.3f}", leaving]
        as_outsider = profits[-1]


def penalties() -> Rows:
    """The cut in visibility that deters each family."""
    yield ["Market", "Mechanism", "Family", "Last to pay", "Visibility", "Interval", "Gain there"]
    verdicts = {False: "none is enough", None: "cannot tell"}
    for market, mechanism in pairs():
        found = deviate(MARKETS[market], mechanism, enforcement=RULES, find_penalty="visibility")
        for entry in found["penalty"]["deviations"]:
            yield [
                market,
                mechanism,
                entry["family"],
                f"`{entry['agent']}`",
                verdicts.get(entry["enough"], str(entry["smallest"])),
                " to ".join("?" if end is None else f"{end:.3g}" for end in entry["ci95"]),
                percent(entry["gain_on_other_markets"], 2),
            ]


def cases() -> Rows:
    """Single deviations, on 1,000 markets. The best false slope is chosen on another seed."""

    def scored(setting: Setting, mechanism: str, to: str, **arguments: Any) -> list[str]:
        (entry,) = deviate(setting, mechanism, to=to, markets=1000, **arguments)["deviations"]
        return [f"`{to}`", percent(entry["gain"], 2), percent(entry["rival_gain"], 2)]

    yield ["Market", "Mechanism", "`false_alarm_rate`", "Deviation", "Gain", "The rivals'"]
    yield ["linear_3", "cdl", "", *scored(on("linear_3"), "cdl", "myopic", firm=2)]
    yield ["linear", "cdl", "", *scored(on("linear"), "cdl", LIE)]
    scales = np.arange(0.7, 0.995, 0.01)
    lies = [f"misreport:pivot=true,slope_scale={scale:.2f}" for scale in scales]
    for market, mechanism in pairs():
        setting = MARKETS[market]
        for rate in (0.01, 0.5, 1):
            rules = RULES | {"false_alarm_rate": rate}
            tried = deviate(setting, mechanism, to=lies, seed=1, enforcement=rules)["deviations"]
            best = max(tried, key=lambda entry: entry["gain"]["mean"])["agent"]
            cells = scored(setting, mechanism, best, enforcement=rules)
            yield [market, mechanism, str(rate), *cells]


def ppo() -> Rows:
    """PPO chooses its price and its report.

    Episodes and the discount are long enough for it to see its rival answer.
    """
    training = {
        "choose_report": True,
        "steps": 500_000,
        "discount": 0.99,
        "episode_periods": 1024,
        "markets": 2,
    }
    yield ["Market", "Mechanism", "Training seed", "Gain", "The rival's", "Customers'"]
    for market, mechanism in pairs():
        setting = MARKETS[market]
        for seed in (1, 2, 3):
            scenario = scenario_of(setting, mechanism=mechanism, seed=seed, periods=1024)
            with tempfile.TemporaryDirectory() as folder:
                cdl_env.train(scenario, out=folder, workers=1, **training)
                found = deviate(setting, mechanism, to=cdl_env.Firm("sb3", path=folder))
            yield [market, mechanism, str(seed), *gains(found["deviations"][0])]


class Tangent(cdl_env.Agent):
    """Follows the platform, and reports the tangent of its true demand at the base prices."""

    enrolment = "learner"
    clairvoyant = True

    def start(self, seat):
        self.reports = 0

    def act(self, observation):
        self.base = observation.signal.base_prices
        return observation.recommended

    def hold(self, observation):
        return observation.periods_left

    def report(self, honest):
        self.reports += 1
        firm = self.seat.firm

        def sales(prices):
            return self.seat.truth.mean_demand(prices)[:, firm]

        steps = 1e-6 * np.eye(self.seat.firms)
        rises = [sales(self.base + step) - sales(self.base - step) for step in steps]
        slopes = np.stack(rises, axis=1) / 2e-6
        intercept = sales(self.base) - (slopes * self.base).sum(axis=1)
        return cdl_env.Report(intercept, -slopes[:, firm], slopes)


def alarms() -> Rows:
    """How often an audit fails an honest firm, on 2,000 markets.

    On curved demand the true tangent is another line than the local fit, and CDL's wide experiments
    show the difference. Poisson sales break the test's assumption of normal shocks.
    """
    yield ["Mechanism", "Preset", "Noise", "Failed: the mechanism's estimate", "The true tangent"]
    markets = 2000
    noises = {"kind": "uniform", "sd": 0.16}, {"kind": "poisson"}
    settings = [on(preset) for preset in ("linear", "logit", "exponential", "semilog")]
    settings += [on("linear", noise=noise) for noise in noises]
    for mechanism in ARGUMENTS.mechanisms:
        for setting in settings:
            scenario = scenario_of(setting, mechanism=mechanism, enforcement={"audit": True})
            tangent = Tangent()
            played = simulate(scenario, np.arange(markets), drivers=[Driver(tangent, 0)])
            tangents, estimates = played.events["failed_audits"].sum(axis=0)
            share = tangents / (markets * tangent.reports)
            noise = scenario.market.noise.kind
            yield [mechanism, setting["preset"], noise, str(estimates), f"{share:.2%}"]


if __name__ == "__main__":
    main(
        __doc__,
        (search, enforced, curve, commitment, coalitions, vendor, penalties, cases, ppo, alarms),
        markets=100,
        mechanisms=(MECHANISMS, "The mechanisms to attack."),
        on=(("linear",), f"The markets: any of {', '.join(MARKETS)}."),
        betas=(("2", "5", "10", "20"), "For curve and commitment: the price sensitivities."),
        figure=(None, "For the table curve: an image file to draw it in."),
    )
