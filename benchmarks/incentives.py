"""The figures of docs/findings/incentives.md, as Markdown.

python benchmarks/incentives.py search [MECHANISM]   the search, without and with enforcement
python benchmarks/incentives.py answer [MECHANISM]   the same, and the smallest penalties
python benchmarks/incentives.py cases [MECHANISM]    single deviations, on 1,000 markets
python benchmarks/incentives.py alarms [MECHANISM]   how often an audit fails an honest firm
python benchmarks/incentives.py ppo [MECHANISM]      what PPO gains by choosing its price and its report
python benchmarks/incentives.py speed                what enforcement costs to simulate
"""

import sys
import tempfile
import time
import warnings

import numpy as np

import cdl_env
from cdl_env.plugins.agents import build_agent
from cdl_env.simulation.play import simulate

PRESETS = ("linear", "logit")
RULES = {"visibility": 0.5, "audit": True, "outsiders": True}


def percent(entry):
    low, high = entry["ci95"]
    return f"{100 * entry['mean']:+.2f} ± {50 * (high - low):.2f}"


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def search(mechanism="cdl", penalty=None):
    for preset in PRESETS:
        settings = {"mechanism": mechanism, "workers": 1}
        start = time.process_time()
        free = cdl_env.deviate(preset, **settings).summary
        middle = time.process_time()
        enforced = cdl_env.deviate(preset, enforcement=RULES, find_penalty=penalty, **settings).summary
        print(f"\n{preset}, {mechanism}: {middle - start:.0f} s, and {time.process_time() - middle:.0f} s of CPU\n")
        under = {entry["family"]: entry for entry in enforced["deviations"]}
        deterred = {entry["family"]: entry for entry in enforced["penalty"]["deviations"]} if penalty else {}
        print("A Stackelberg leader gains", percent(free["search"]["stackelberg_gain"]), "\n")
        row(
            "Family",
            "Best",
            "Gain",
            "Rival",
            "Customers",
            "Late distance",
            "Best if enforced",
            "Gain",
            "Deterring visibility",
        )
        row("None", "", "", "", "", percent(free["baseline"]["late_nash_distance"]), "", "", "")
        for entry in free["deviations"]:
            family, needed = entry["family"], ""
            effects = (percent(entry[key]) for key in ("gain", "rival_gain", "customer_gain", "late_nash_distance"))
            if least := deterred.get(family):
                needed = least["smallest"] or f"none: {least['agent']} gains {percent(least['gain_on_other_markets'])}"
            row(family, entry["agent"], *effects, under[family]["agent"], percent(under[family]["gain"]), needed)


def answer(mechanism="cdl"):
    search(mechanism, "visibility")


def cases(mechanism="cdl"):
    def show(preset, to, rules=None, firm=0):
        settings = {"mechanism": mechanism, "enforcement": rules, "markets": 1000, "workers": 1}
        (entry,) = cdl_env.deviate(preset, firm=firm, to=to, **settings).summary["deviations"]
        row(preset, to, rules or "", percent(entry["gain"]), percent(entry["rival_gain"]))

    row("Preset", "Deviation", "Enforcement", "Gain", "Rivals")
    show("linear_3", "myopic", firm=2)
    show("linear", "misreport:intercept_scale=1.2")
    for preset in PRESETS:
        for rate in (0.01, 0.5, 1):
            settings = {"mechanism": mechanism, "enforcement": RULES | {"false_alarm_rate": rate}, "workers": 1}
            lies = [f"misreport:pivot=true,slope_scale={scale:.2f}" for scale in np.arange(0.7, 0.995, 0.01)]
            found = cdl_env.deviate(preset, to=lies, seed=1, **settings).deviations
            show(preset, max(found, key=lambda each: each.gain.mean).agent, settings["enforcement"])


def ppo(mechanism="robust"):
    """Episodes and the discount are long enough to see a rival answer."""
    training = {"choose_report": True, "steps": 500_000, "discount": 0.99, "episode_periods": 1024, "markets": 2}
    row("Preset", "Training seed", "Gain", "Rival")
    for seed in (1, 2, 3):
        for preset in PRESETS:
            with tempfile.TemporaryDirectory() as folder:
                settings = {"mechanism": mechanism, "workers": 1}
                cdl_env.train(preset, out=folder, seed=seed, periods=1024, **training, **settings)
                (entry,) = cdl_env.deviate(preset, to=cdl_env.Firm("sb3", path=folder), **settings).summary[
                    "deviations"
                ]
            row(preset, seed, percent(entry["gain"]), percent(entry["rival_gain"]))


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
        slopes = np.stack([(curve(self.base + step) - curve(self.base - step))[:, firm] / 2e-6 for step in steps], 1)
        return cdl_env.Report(curve(self.base)[:, firm] - (slopes * self.base).sum(axis=1), -slopes[:, firm], slopes)


def alarms(mechanism="cdl"):
    row("Preset", "Noise", "Failed: the mechanism's estimate", "Failed: the true tangent", "Reports of each")
    settings = [(preset, {}) for preset in (*PRESETS, "exponential", "semilog")]
    settings += [("linear", {"noise": noise}) for noise in ({"kind": "uniform", "sd": 0.16}, {"kind": "poisson"})]
    for preset, changes in settings:
        scenario = cdl_env.load_scenario(preset, mechanism=mechanism, enforcement={"audit": True}, **changes)
        agents, markets = [Tangent(), build_agent(cdl_env.Firm("cdl"))], 2000
        failed = simulate(scenario, np.arange(markets), agents=agents).events["failed_audits"].sum(axis=0)
        reports = markets * agents[0].reports
        row(preset, scenario.market.noise.kind, failed[1], f"{failed[0] / reports:.2%}", f"{reports:,}")


def speed():
    for firms in (["cdl", "cdl"], ["shade", "cdl"], ["myopic", "cdl"]):
        seconds = []
        for rules in (None, RULES):
            scenario, times = cdl_env.load_scenario("linear", firms=firms, enforcement=rules), []
            for _ in range(4):
                start = time.process_time()
                simulate(scenario, np.arange(100))
                times.append(time.process_time() - start)
            seconds.append(min(times))
        row(", ".join(firms), f"{seconds[1] / seconds[0]:.2f} times the CPU with enforcement")


if __name__ == "__main__":
    warnings.simplefilter("ignore", cdl_env.MarketWarning)
    parts = {"search": search, "answer": answer, "cases": cases, "alarms": alarms, "ppo": ppo, "speed": speed}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    parts[sys.argv[1]](*sys.argv[2:])
