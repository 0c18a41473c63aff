"""Price monitoring, audits and penalties."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from cdl_env import Agent, InputError, Report, load_scenario, parallel_env, run
from cdl_env.platform import Reports
from cdl_env.platform.enforcement.audit import Audit
from cdl_env.platform.enforcement.enforcer import Enforcer
from cdl_env.simulation.engine import Engine
from cdl_env.simulation.play import simulate

RULES = {"fee": 0.3, "visibility": 0.6, "duration": 4, "audit": True}
MECHANISMS = ["cdl", "adaptive"]


class Fickle(Agent):
    """Holds a price for up to seven periods and strays at random, so penalties end in spans."""

    enrolment = "learner"

    def act(self, observation):
        return observation.recommended * np.where(self.seat.random.uniform() < 0.3, 0.9, 1.0)

    def hold(self, observation):
        return min(observation.periods_left, 7)

    def report(self, honest):
        return replace(
            honest, alpha=honest.alpha * np.where(self.seat.random.uniform() < 0.5, 1.1, 1.0)
        )


class KnowsItsCurve(Agent):
    enrolment, clairvoyant = "learner", True

    def act(self, observation):
        return observation.recommended

    def hold(self, observation):
        return observation.periods_left

    def report(self, honest):
        return Report(
            *(
                self.seat.truth.parameters[name][:, self.seat.firm]
                for name in ("alpha", "beta", "gamma")
            )
        )


def play(firms, markets=20, periods=300, preset="linear", full_path=False, **changes):
    scenario = load_scenario(preset, firms=firms, periods=periods, **changes)
    return simulate(
        scenario, np.arange(markets) if np.isscalar(markets) else markets, full_path=full_path
    )


@given(
    st.lists(st.tuples(st.booleans(), st.integers(1, 9)), min_size=1, max_size=12),
    st.integers(1, 6),
)
def test_a_penalty_covers_each_offence_and_the_periods_after_it(spans, duration):
    enforcer, asked, seen = (
        Enforcer(1, np.array([True]), 0.01, duration, False),
        np.ones((1, 1)),
        [],
    )
    for off, periods in spans:
        prices = asked * (1.011 if off else 0.991)
        while periods:
            span = min(periods, enforcer.steady_for(prices, asked))
            seen += [enforcer.check_prices(prices, asked, span).item()] * span
            periods -= span
    offences = [off for off, periods in spans for _ in range(periods)]
    assert seen == [any(offences[max(t - duration, 0) : t + 1]) for t in range(len(offences))]
    assert enforcer.events["periods_penalised"].item() == sum(seen)
    assert enforcer.events["periods_off_schedule"].item() == sum(offences)


def test_enforcement_is_off_by_default():
    played = play(["shade:fraction=0.3", "misreport:intercept_scale=2"])
    assert not played.metrics["penalty"].any()
    assert "periods_penalised" not in played.events


def test_penalties_cost_what_they_say_and_spare_the_rival():
    free = play(["shade", "cdl"]).metrics
    fined = play(
        ["shade", "cdl"], enforcement={"fee": 0.3, "visibility": 0.6, "tolerance": 0.04}
    ).metrics
    tolerated = play(["shade", "cdl"], enforcement={"fee": 0.3, "tolerance": 0.05}).metrics
    np.testing.assert_array_equal(
        fined["mean_price"], free["mean_price"]
    )  # the firm undoes the cut when it estimates
    np.testing.assert_allclose(fined["profit"], free["profit"] * [0.6, 1] - [0.3, 0])
    np.testing.assert_allclose(fined["penalty"], free["profit"] - fined["profit"], atol=1e-12)
    np.testing.assert_array_equal(tolerated["profit"], free["profit"])


@pytest.mark.parametrize("firms", [["fixed", "cdl"], ["fixed", "fixed"]])
def test_outsiders_are_penalised_only_on_request(firms):
    assert not play(firms, enforcement={"fee": 1}).metrics["penalty"].any()
    penalty = play(firms, enforcement={"fee": 1, "outsiders": True}).metrics["penalty"]
    np.testing.assert_allclose(penalty[:, 0], [[1, firms[1] == "fixed"]] * 20)


def test_poisson_sales_stay_whole_under_a_cut():
    played = play(
        ["fixed", "cdl"],
        full_path=True,
        noise={"kind": "poisson"},
        enforcement=RULES | {"outsiders": True},
    )
    sales = played.path["sales"][:, :, 0]
    demand = np.stack(
        [played.market.mean_demand(prices)[:, 0] for prices in played.path["price"].swapaxes(0, 1)]
    )
    assert np.all(sales == np.rint(sales))
    assert abs(sales.sum() - 0.6 * demand.sum()) < 4 * np.sqrt(0.6 * demand.sum())


@pytest.mark.parametrize("mechanism", MECHANISMS)
@pytest.mark.parametrize("noise", [{"sd": 0.16}, {"kind": "poisson"}])
def test_results_depend_on_neither_span_nor_batch(mechanism, noise):
    settings = {"mechanism": mechanism, "noise": noise, "enforcement": RULES}
    whole = play([Fickle, "cdl"], **settings)
    assert whole.events["failed_audits"].any()
    for rows, other in [
        (slice(None), play([Fickle, "cdl"], full_path=True, **settings)),
        (slice(5, 6), play([Fickle, "cdl"], np.array([5]), **settings)),
    ]:
        for name in ("periods_off_schedule", "failed_audits", "periods_penalised"):
            np.testing.assert_array_equal(other.events[name], whole.events[name][rows])
        for name in ("profit", "penalty", "revenue_difference"):
            np.testing.assert_allclose(
                other.metrics[name], whole.metrics[name][rows], rtol=1e-7, atol=1e-12
            )


@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_the_env_agrees_with_the_harness(mechanism):
    settings = {"periods": 120, "mechanism": mechanism, "enforcement": RULES}
    played = play(["switch:at=40,to=shade", "cdl"], 1, full_path=True, **settings)
    env = parallel_env("linear", **settings)
    env.reset(seed=0)
    for period, (prices, sales) in enumerate(
        zip(played.path["price"][0], played.path["sales"][0], strict=True)
    ):
        rewards = env.step(dict(zip(env.agents, prices[:, None], strict=True)))[1]
        np.testing.assert_allclose(
            list(rewards.values()), prices * sales - [0.3 * (period >= 40), 0]
        )


def test_penalties_show_in_observations_and_rewards():
    settings = {"noise": {"sd": 0}, "enforcement": RULES | {"tolerance": 0}}
    envs = [parallel_env("linear", **settings), parallel_env("linear", noise={"sd": 0})]
    (_, infos), _ = (env.reset(seed=1) for env in envs)
    seen = []
    for period in range(12):
        actions = {
            name: np.float32([info["recommended_price"]]) for name, info in infos.items()
        }  # rounding is no offence
        actions["firm_0"] *= 0.9 if period == 3 else 1
        (observations, rewards, *_, infos), (_, free, *_) = (env.step(actions) for env in envs)
        fee, shown = (
            observations["firm_0"][envs[0].observation_fields[name]].item()
            for name in ("fee", "visibility")
        )
        seen.append((round(fee, 6), round(shown, 6)))
        assert rewards["firm_0"] == pytest.approx(
            0.6 * free["firm_0"] - 0.3 if 3 <= period <= 7 else free["firm_0"]
        )
        assert rewards["firm_1"] == free["firm_1"]
    assert seen == [(0, 1)] * 3 + [(0.3, 0.6)] * 4 + [(0.3, 1)] + [(0, 1)] * 4


def test_an_engine_under_penalty_survives_pickling():
    engine = Engine(load_scenario("linear", enforcement=RULES), np.arange(2), ["learner"] * 2)
    engine.advance(engine.recommended() * 0.5)
    both = [engine, pickle.loads(pickle.dumps(engine))]
    for each in both:
        each.advance(each.recommended().copy())
    assert np.all(both[1].fee == 0.3)
    np.testing.assert_array_equal(both[0].profit(), both[1].profit())


def test_results_count_offences():
    firms = run(
        "linear", firms=["shade", "cdl"], periods=50, markets=3, enforcement={"fee": 2}
    ).firms
    assert [firm.penalty.mean for firm in firms] == [2, 0]
    assert [firm.events["periods_off_schedule"] for firm in firms] == [150, 0]


def test_the_audit_is_the_f_test():
    random, markets, rate = np.random.default_rng(0), 300, 0.2
    prices, sales = random.uniform(2, 4, (markets, 4, 1, 3)), random.normal(size=(markets, 4, 5, 3))
    audit = Audit(markets, np.array([True, False, True]), rate)
    for span in range(4):
        mean = sales[:, span].mean(axis=1)
        audit.observe(
            prices[:, span, 0], mean, 5, ((sales[:, span] - mean[:, None]) ** 2).sum(axis=1)
        )
    design = np.concatenate(
        [np.ones((markets, 20, 1)), prices[:, :, 0, ::2].repeat(5, axis=1)], axis=2
    )
    own = sales[:, :, :, 2].reshape(markets, 20)
    best = np.array(
        [np.linalg.lstsq(x, y, rcond=None)[0] for x, y in zip(design, own, strict=True)]
    )
    claimed = random.normal(0, 0.05, (markets, 3))

    def reports(line):
        filed = Reports(np.zeros((markets, 3)), np.zeros((markets, 3)), np.zeros((markets, 3, 3)))
        filed.put(
            2, Report(line[:, 0], -line[:, 2], line[:, 1:2] * [1, 9, 9])
        )  # only a rival learner's counts
        return filed

    best_rss, rss = (
        ((own - np.einsum("mtk,mk->mt", design, line)) ** 2).sum(axis=1) for line in (best, claimed)
    )
    expected = stats.f.sf((rss - best_rss) / 3 / (best_rss / 17), 3, 17) < rate
    failed = audit.close_stage(reports(best), reports(claimed))
    assert 30 < expected.sum() < 270
    np.testing.assert_array_equal(failed, expected[:, None] & [False, False, True])


@pytest.mark.parametrize("mechanism", MECHANISMS)
@pytest.mark.parametrize(
    "preset", ["linear", "logit", "exponential", "semilog", "modified_cdl", "one_myopic"]
)
@pytest.mark.parametrize("noise", [{"sd": 0}, {"relative": 0.1}, {"kind": "poisson"}])
def test_a_compliant_firm_is_never_penalised(mechanism, preset, noise):
    strictest = RULES | {"tolerance": 0, "false_alarm_rate": 1}
    scenario = load_scenario(
        preset, periods=400, mechanism=mechanism, noise=noise, enforcement=strictest
    )
    assert not simulate(scenario, np.arange(10)).events["periods_penalised"].any()


@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_a_firm_that_reports_its_true_curve_fails_at_no_more_than_the_stated_rate(mechanism):
    markets, rate, audits = 2000, 0.05, []

    class Counted(KnowsItsCurve):
        def report(self, honest):
            audits.append(1)
            return super().report(honest)

    rules = {"audit": True, "false_alarm_rate": rate}
    played = play(
        [Counted, "cdl"], markets, mechanism=mechanism, initial_interval=2, enforcement=rules
    )
    trials, failed = markets * len(audits), played.events["failed_audits"][:, 0].sum()
    assert 0 < failed <= stats.binom.ppf(0.999, trials, rate)
    if mechanism == "cdl":  # its own estimate is the best fit, so the bound is met
        assert failed >= stats.binom.ppf(0.001, trials, rate)


def test_a_false_report_is_penalised_for_the_stage_that_it_prices():
    # Stages end after periods 3, 9, 21, 45 and 93. The first has too few periods to audit.
    rules = {"audit": True, "duration": 1}
    events = play(
        ["misreport:intercept_scale=1.01", "cdl"], periods=100, noise={"sd": 0}, enforcement=rules
    ).events
    assert events["failed_audits"].tolist() == [[4, 0]] * 20
    assert events["periods_penalised"].tolist() == [[91, 0]] * 20


def test_a_report_too_large_to_square_fails():
    class Absurd(KnowsItsCurve):
        def report(self, honest):
            return replace(honest, alpha=honest.alpha + 1e200)

    assert play([Absurd, "cdl"], periods=10, enforcement=RULES).events["failed_audits"][:, 0].all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"enforcement": {"fee": -1}}, "platform.enforcement.fee"),
        ({"enforcement": {"visibility": 0}}, "platform.enforcement.visibility"),
        ({"enforcement": {"fees": 1}}, "Did you mean 'fee'"),
        ({"platform": {"fee": 1}}, r"belongs under \[platform.enforcement\]"),
        ({"enforcement": {}, "mechanism": "none"}, "needs a mechanism"),
    ],
)
def test_bad_rules_name_their_field(changes, message):
    with pytest.raises(InputError, match=message):
        load_scenario("linear", **changes)
