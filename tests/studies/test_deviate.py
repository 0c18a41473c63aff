"""The deviation study, its searches and its command."""

import json

import numpy as np
import pytest
from look_alikes import Network, Policy, capped
from scipy import stats

from cdl_env import Firm, deviate, load_results, load_scenario, run
from cdl_env.plugins.agents import build_agent
from cdl_env.plugins.identity import Identities
from cdl_env.simulation.play import simulate
from cdl_env.studies.deviate import study
from cdl_env.studies.deviate.catalogue import catalogue, families_of
from cdl_env.studies.deviate.coalition import Coalition, seated
from cdl_env.studies.deviate.trials import sweep

SMALL = {"markets": 12, "periods": 400, "workers": 1}


@pytest.fixture
def only(monkeypatch):
    """Narrow the search to some agents' families."""

    def keep(*agents):
        def narrow(scenario, seats):
            return [family for family in catalogue(scenario, seats) if family.agent in agents]

        monkeypatch.setattr(study, "catalogue", narrow)

    return keep


@pytest.mark.parametrize("mechanism", ["cdl", "adaptive"])
def test_deviating_to_the_same_behaviour_gains_exactly_nothing(mechanism):
    same = [
        "cdl",
        "misreport",
        "misreport:pivot=true",
        "shade:fraction=0",
        "skip_experiments:share=0",
    ]
    same += ["free_ride:share=0", "disturb:size=0", "switch:to=cdl,at=0"]
    for entry in deviate("logit", firm=1, to=same, mechanism=mechanism, **SMALL).summary[
        "deviations"
    ]:
        for key in ("gain", "rival_gain", "price_change", "late_nash_distance_change"):
            assert entry[key] == {"mean": 0, "ci95": [0, 0]}, (entry["agent"], key)


def test_the_same_random_agent_gains_exactly_nothing():
    (same,) = deviate("one_myopic", firm=2, to=Firm("myopic"), **SMALL).deviations
    assert (same.gain.mean, same.gain.ci95) == (0, (0, 0))


@pytest.mark.slow
@pytest.mark.parametrize(("mechanism", "periods"), [("cdl", 10**9), ("adaptive", 20_000)])
def test_the_best_misreport_makes_the_firm_a_stackelberg_leader(only, mechanism, periods):
    alpha, beta, gamma, cost = np.array([[4.0, 3.2], [0.85, 0.9], [0.65, 0.6], [0.5, 0.8]])

    def profits(prices):
        return (prices - cost) * (alpha - beta * prices + gamma * prices[::-1])

    level, slope = (
        alpha[1] / (2 * beta[1]) + cost[1] / 2,
        gamma[1] / (2 * beta[1]),
    )  # the follower's best response
    leader = ((alpha[0] + gamma[0] * level) / (beta[0] - gamma[0] * slope) + cost[0]) / 2
    prices = np.array([leader, level + slope * leader])
    nash = np.linalg.solve(
        [[2 * beta[0], -gamma[0]], [-gamma[1], 2 * beta[1]]], alpha + beta * cost
    )
    gains = profits(prices) / profits(nash) - 1

    only("misreport")
    market = {"alpha": alpha, "beta": beta, "gamma": gamma, "cost": cost, "noise": {"sd": 0}}
    found = deviate(
        "linear", markets=2, periods=periods, mechanism=mechanism, workers=1, **market
    ).summary["deviations"]
    assert len(found) == 3  # the intercept, the slope and the pivoted slope all reach it
    for entry in found:
        assert [firm["final_base_price"]["mean"] for firm in entry["firms"]] == pytest.approx(
            prices, rel=3e-3
        )
        assert entry["gain"]["mean"] == pytest.approx(gains[0], rel=1e-2)
        assert entry["rival_gain"]["mean"] == pytest.approx(gains[1], rel=2e-2)


def test_the_gain_is_paired_over_two_plain_runs():
    result = deviate("linear_3", firm=1, to="shade:fraction=0.1", **SMALL)
    before, after = (
        run("linear_3", firms=["cdl", agent, "cdl"], **SMALL)
        .tables["markets"]["profit"]
        .to_numpy()
        .reshape(12, 3)
        for agent in ("cdl", "shade:fraction=0.1")
    )
    (found,) = result.deviations
    gain = after[:, 1].mean() / before[:, 1].mean() - 1
    half = (
        stats.t.ppf(0.975, 11)
        * stats.sem(after[:, 1] - (1 + gain) * before[:, 1])
        / before[:, 1].mean()
    )
    assert (found.gain.mean, *found.gain.ci95) == pytest.approx((gain, gain - half, gain + half))
    assert found.rival_gain.mean == pytest.approx(after[:, ::2].sum() / before[:, ::2].sum() - 1)


def test_convergence_is_the_gap_to_nash_in_the_second_half():
    (entry,) = deviate("linear", to="shade", **SMALL).summary["deviations"]
    tables = run("linear", firms=["shade", "cdl"], full_path=True, **SMALL).tables
    prices, nash = tables["path"]["price"].to_numpy(), tables["markets"]["nash_price"].to_numpy()
    gaps = np.abs(prices.reshape(12, 400, 2) / nash.reshape(12, 1, 2) - 1)
    assert entry["late_nash_distance"]["mean"] == pytest.approx(gaps[:, 200:].mean())


def test_a_search_picks_on_other_markets_than_it_scores(only):
    only("shade", "fixed")
    result = deviate("linear", **SMALL)
    search, sizes = result.summary["search"], result.tables["sizes"].to_pylist()
    picked = max(sizes, key=lambda row: row["gain"])
    assert list(Firm.parse(search["best"]).options.values()) == [picked["size"]]

    table = deviate("linear", to=search["best"], **SMALL | {"markets": 24}).tables["markets"]
    before, after = table["profit"].to_numpy().reshape(2, 2, 12, 2)[..., 0].mean(axis=2)
    assert [search["exploitability"]["mean"], picked["gain"]] == pytest.approx(after / before - 1)


@pytest.mark.parametrize(("firm", "markets"), [("cdl", 20), ("robust-v2:trust=0", 16)])
def test_a_search_under_a_robust_mechanism_takes_fewer_markets(only, firm, markets):
    only("shade")
    assert (
        deviate("linear", firms=[firm] * 2, markets=20, periods=8, workers=1).summary["search"][
            "markets"
        ]
        == markets
    )


@pytest.mark.parametrize(
    "changes", [{}, {"mechanism": "none", "firms": ["myopic"] * 2}, {"firms": 1}]
)
def test_the_catalogue_fits_the_scenario(changes):
    scenario = load_scenario("linear", **changes)
    agents = [
        build_agent(family.member(size))
        for family in catalogue(scenario, [0])
        for size in family.sizes
    ]
    assert not any(agent.clairvoyant for agent in agents)
    enrolments = {"none"} if "mechanism" in changes else {"none", "learner"}
    assert {agent.enrolment for agent in agents} == enrolments


@pytest.mark.parametrize("mechanism", ["cdl", "robust-v2"])
def test_sizes_played_in_one_batch_gain_what_they_gain_apart(mechanism):
    scenario, ids = load_scenario("linear", mechanism=mechanism, periods=48), np.arange(2)
    families = [family for family in catalogue(scenario, [0]) if family.batched]
    assert {"glide", "high_low"} <= {family.agent for family in families}
    for family in families:
        sizes = family.sizes[0], family.sizes[-1]
        apart = [
            simulate(seated(scenario, [0], family.member(size)), ids).metrics["profit"][:, 0, 0]
            for size in sizes
        ]
        together = sweep(scenario, ids, Coalition.of(scenario, [0]), family, sizes)["after"].T
        np.testing.assert_allclose(together, apart, err_msg=family.name)


def test_with_close_substitutes_the_search_beats_a_leader_at_customers_cost(only):
    only("high_low", "fixed")
    market = {
        "demand": "logit",
        "alpha": 20,
        "beta": 10,
        "cost": 1,
        "min_price": 1,
        "max_price": 3,
        "first_price": 1.2,
    }
    scenario = {"firms": ["robust-v2"] * 2, "market": market | {"noise": {"relative": 0.1}}}
    result = deviate(scenario, markets=4, periods=600, workers=1)
    best, leader = result.deviations[0], result.summary["search"]["stackelberg_gain"]["mean"]
    assert best.agent.startswith("high_low")
    assert best.gain.mean > 2 * leader > 0
    assert best.customer_gain.mean < 0


@pytest.mark.parametrize(
    "rule",
    [
        {"price_step": 0.5},
        {"reprice_every": 3, "reprice_offset": [0, 1]},
        {"cheapest_share": 1},
        {"stock": {"units": 4, "season": 10}},
        {"reference": {"memory": 0.8, "gain": 0.5, "loss": 2}},
    ],
    ids=lambda rule: next(iter(rule)),
)
def test_a_search_plays_by_the_markets_rules(only, rule):
    only("shade")
    settings = {"periods": 40, "workers": 1, **rule}
    result = deviate("logit", markets=2, **settings)
    before, after = (
        run("logit", firms=[agent, "cdl"], markets=4, **settings)
        .tables["markets"]["profit"]
        .to_numpy()[::2]
        for agent in ("cdl", result.summary["search"]["best"])
    )
    assert result.summary["deviations"][0]["profit_change"]["mean"] == pytest.approx(
        (after - before)[:2].mean()
    )
    picked = max(result.tables["sizes"]["gain"].to_pylist())
    assert picked == pytest.approx(after[2:].mean() / before[2:].mean() - 1)


def test_given_deviations_get_a_curve_of_sizes():
    texts = [
        "skip_experiments",
        "misreport:intercept_scale=1.2",
        "fixed:price=3",
        "fixed:price=4",
        "myopic:window=9",
    ]
    families = families_of([Firm.parse(text) for text in texts], Identities())
    assert {family.name: family.sizes for family in families} == {
        "skip_experiments": (0, 0.25, 0.5, 1),
        "misreport": (1, 1.05, 1.1, 1.2, 1.3, 1.4),
        "fixed": (3, 4),
    }


@pytest.mark.parametrize("kind", ["fee", "visibility"])
def test_the_smallest_penalty_for_an_outsider_is_its_gain(kind):
    summary = deviate("linear", to="myopic", find_penalty=kind, min_gain=0, **SMALL).summary
    (entry,), found = summary["deviations"], summary["penalty"]
    if kind == "fee":
        assert found["smallest"] == pytest.approx(entry["profit_change"]["mean"], rel=0.01)
    else:
        assert 1 - found["smallest"] == pytest.approx(1 - 1 / (1 + entry["gain"]["mean"]), rel=0.01)
    assert found["enough"]
    assert found["deviations"][0]["gain"]["mean"] <= 0


def test_no_size_pays_at_the_smallest_fee_and_some_size_pays_below_it(only):
    only("fixed")
    rules, settings = {"outsiders": True}, SMALL | {"alpha": 4, "beta": 0.85, "gamma": 0.65}
    fee = deviate("linear", find_penalty="fee", enforcement=rules, **settings).summary["penalty"][
        "smallest"
    ]
    dense = [Firm("fixed", price=price) for price in np.linspace(3, 6, 31).tolist()]
    at, below = (
        max(
            each.gain.mean
            for each in deviate(
                "linear", to=dense, enforcement=rules | fined, **settings
            ).deviations
        )
        for fined in ({"fee": fee}, {"fee": 0.9 * fee})
    )
    assert at <= 0.0011 < below


def test_no_penalty_is_enough_for_what_the_platform_cannot_see(cdl):
    options = [
        "--to",
        "misreport:intercept_scale=1.2",
        "--to",
        "shade:fraction=0.5",
        "--markets",
        8,
        "--periods",
        900,
    ]
    unaudited = cdl(
        "deviate", "linear", *options, "--find-penalty", "fee", "--enforce", "audit=false"
    )
    assert "No penalty is enough" in unaudited.out
    audited = json.loads(cdl("deviate", "linear", *options, "--find-penalty", "fee", "--json").out)[
        "penalty"
    ]
    assert audited["enough"]
    assert [entry["smallest"] > 0 for entry in audited["deviations"]] == [True, False]


def test_a_firm_may_be_given_by_name(cdl):
    named = {"names": ["Acme", "Best Buy"], "cost": [0, 1], "to": "fixed", **SMALL}
    by_name, by_seat, other = (
        deviate("linear", firm=firm, **named).summary for firm in ("Best Buy", 1, 0)
    )
    assert by_name["deviations"] == by_seat["deviations"] != other["deviations"]
    done = cdl("deviate", "linear", "--with", 'names=["Acme","Bolt"]', "--firm", "bolt")
    assert "firm: no firm is named 'bolt'. Did you mean 'Bolt'" in done.err


def test_the_command_stores_results_and_a_report(cdl, tmp_path):
    options = [
        "--to",
        "misreport:intercept_scale=1.2",
        "--enforce",
        "fee=1,audit=true",
        "--periods",
        200,
    ]
    done = cdl(
        "deviate", "linear", *options, "--firm", 1, "--markets", 4, "--out", tmp_path, "--json"
    )
    summary = json.loads(done.out)
    (entry,) = summary["deviations"]
    assert entry["agent"] == "misreport:intercept_scale=1.2"
    assert [firm["time_penalised"]["mean"] > 0 for firm in entry["firms"]] == [False, True]
    assert load_results(tmp_path).summary == summary
    assert {"size_1.png", "prices_1.png", "gains.png"} <= {
        path.name for path in (tmp_path / "figures").iterdir()
    }


def test_a_lone_firm_in_one_market_has_undefined_values_not_nan(cdl):
    summary = deviate("linear", firms=1, markets=1, periods=30, to="shade").summary
    (entry,) = summary["deviations"]
    assert entry["rival_gain"]["mean"] is None
    assert entry["gain"]["ci95"] == [None, None]


def test_an_option_set_to_none_is_scored_apart_from_its_default():
    agent = capped(4)
    found = deviate(
        "linear", to=[Firm(agent, cut=0), Firm(agent, cut=0, cap=None)], **SMALL
    ).deviations
    expected = deviate("linear", to=["fixed:price=1", "fixed:price=4"], **SMALL).deviations
    assert [each.gain.mean for each in found] == pytest.approx(
        [each.gain.mean for each in expected]
    )


@pytest.mark.parametrize(
    ("agent", "twin"),
    [
        (lambda price: Firm(capped(price), cap=None), "fixed:price={}"),
        (
            lambda price: Firm("switch", to=Firm(capped(price), cap=None), at=0),
            "switch:to='fixed:price={}',at=0",
        ),
        (lambda price: Firm(Policy, network=Network(price)), "fixed:price={}"),
    ],
)
def test_deviations_that_are_written_alike_are_scored_apart(agent, twin):
    own = agent(2)
    found = deviate("linear", firms=[own, "cdl"], to=[agent(3), agent(4), own], **SMALL).deviations
    expected = deviate(
        "linear", firms=[twin.format(2), "cdl"], to=[twin.format(3), twin.format(4)], **SMALL
    )
    assert [each.gain.mean for each in found] == pytest.approx(
        [*(each.gain.mean for each in expected.deviations), 0]
    )
    assert [each.agent for each in found] == [f"{own.label} #2", f"{own.label} #3", own.label]


def test_a_firm_with_no_profit_has_no_relative_gain(only):
    only("fixed")
    result = deviate("linear", firms=["fixed:price=0", "cdl"], **SMALL)
    assert result.deviations[0].gain.mean is None
    assert result.summary["deviations"][0]["profit_change"]["mean"] > 10
    assert any("profit_change" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--firm", 2], "firm: must be a whole number from 0 to 1"),
        (["--to", "misreprot"], "Did you mean 'misreport'"),
        (["--to", "misreport:scale=2"], "has no option 'scale'"),
        (["--to", "misreport:1.2"], "as in 'misreport:key=value'"),
        (["--to", "shade:fraction=lots"], "fraction"),
        (["--enforce", "fee"], "--enforce: cannot read"),
        (["--enforce", "fee=-1"], "platform.enforcement.fee"),
        (["--find-penalty", "jail"], "find_penalty"),
        (["--min-gain", "-1"], "min_gain"),
    ],
)
def test_a_mistake_is_a_short_message(cdl, options, message):
    done = cdl("deviate", "linear", *options)
    assert (done.status, done.out) == (2, "")
    assert message in done.err
