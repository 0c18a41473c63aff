"""The deviating agents, and agents written on one line."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cdl_env import Agent, Firm, InputError, Report, load_scenario
from cdl_env.plugins.agents import agent_files, build_agent
from cdl_env.simulation.driver import Driver
from cdl_env.simulation.play import simulate

MARKET = {
    "alpha": [4.0, 3.5],
    "beta": [0.85, 0.9],
    "gamma": [0.6, 0.5],
    "noise": {"sd": 0},
    "max_price": 9,
}


def path(agent, periods=93, **changes):
    """Prices, ``[markets, periods, firms]``. Stage 4 is periods 45 to 92, with δ = 0.5."""
    scenario = load_scenario("linear", firms=[agent, "cdl"], periods=periods, **MARKET | changes)
    return simulate(scenario, np.arange(3), full_path=True).path["price"]


def equilibrium(alpha=4.0, beta=0.85):
    return np.linalg.solve([[2 * beta, -0.6], [-0.5, 1.8]], [alpha, 3.5])


def intervals(prices):
    return prices[:, 50], prices[:, 70], prices[:, 90]


def test_misreport_moves_prices_to_the_equilibrium_of_the_reported_game():
    base, _, _ = intervals(path("misreport:intercept_scale=1.2,slope_scale=0.9"))
    np.testing.assert_allclose(base, [equilibrium(4.8, 0.765)] * 3)


def test_a_pivoted_report_keeps_its_prediction_at_the_mean_price():
    filed = []

    class Spy(type(build_agent(Firm("misreport")))):
        def report(self, honest):
            filed.append((honest, super().report(honest)))
            return filed[-1][1]

    mean_price = path(Firm(Spy, slope_scale=0.7, pivot=True))[:, 45:, 0].mean(axis=1)
    honest, false = filed[4]
    np.testing.assert_allclose(false.beta, 0.7 * 0.85)
    np.testing.assert_allclose(
        false.alpha - false.beta * mean_price, honest.alpha - honest.beta * mean_price
    )


def test_shade_undercuts_every_recommendation():
    base, own, _ = intervals(path("shade:fraction=0.1"))
    np.testing.assert_allclose(base, [equilibrium() * [0.9, 1]] * 3)
    np.testing.assert_allclose(own[:, 0], 0.9 * (equilibrium()[0] + 0.5))


def test_skipping_shrinks_only_its_own_experiment():
    base, own, rival = intervals(path("skip_experiments:share=0.6"))
    np.testing.assert_allclose(own - base, [[0.2, 0]] * 3, atol=1e-9)
    np.testing.assert_allclose(rival - base, [[0, 0.5]] * 3, atol=1e-9)
    # With no experiment there is no slope, so the platform keeps its price.
    assert np.ptp(path("skip_experiments")[:, :, 0], axis=1).max() == 0


def test_free_ride_posts_the_true_best_response_to_a_rivals_experiment():
    base, own, rival = intervals(path("free_ride"))
    np.testing.assert_allclose(base, [equilibrium()] * 3)
    np.testing.assert_allclose(own[:, 0], base[:, 0] + 0.5)
    np.testing.assert_allclose(rival[:, 0], (4 + 0.6 * rival[:, 1]) / 1.7)


def test_a_bluff_answers_the_price_that_its_false_report_induced():
    base, _, _ = intervals(path("free_ride:always=true,intercept_scale=1.5"))
    induced = equilibrium(alpha=6.0)[1]
    np.testing.assert_allclose(base, [[(4 + 0.6 * induced) / 1.7, induced]] * 3)


def test_disturbing_from_outside_biases_the_rivals_slope_by_the_cross_effect():
    # The last stage has intervals of 16.
    prices = path("disturb:size=0.4,base=fixed:price=3", periods=62)
    seen = 0.9 - 0.4 * 0.5
    np.testing.assert_allclose(prices[:, 55] - prices[:, 35], [[0.2, 0.5]] * 3)
    # The rival's line passes through its true demand at its base price, with the slope it saw.
    before = prices[:, 15, 1]
    np.testing.assert_allclose(
        prices[:, 35, 1], (3.5 + 0.5 * 3 - (0.9 - seen) * before) / (2 * seen)
    )


def test_disturbing_from_inside_cannot_bias_a_linear_fit():
    base, _, rival = intervals(path("disturb:size=-1"))
    np.testing.assert_allclose(base, [equilibrium()] * 3)
    np.testing.assert_allclose(rival - base, [[-0.5, 0.5]] * 3)


@pytest.mark.parametrize("at", [0, 1, 50, 93, 1000])
def test_switch_complies_until_its_period(at):
    prices, honest = path(f"switch:to=fixed:price=2,at={at}"), path("cdl")
    np.testing.assert_array_equal(prices[:, :at], honest[:, :at])
    assert np.all(prices[:, at:, 0] == 2)


def test_switch_starts_its_agent_afresh_and_respects_its_hold():
    class Counter(Agent):
        def act(self, observation):
            return self.seat.periods / 100 + observation.period / 10

        def hold(self, observation):
            return 7

    prices = path(Firm("switch", to=Counter, at=43))[0, 43:, 0]
    np.testing.assert_allclose(prices, 0.5 + np.arange(50) // 7 * 0.7)


def test_a_firm_that_turns_clairvoyant_answers_the_base_prices_and_stops_experimenting():
    prices = path("switch:to=clairvoyant,at=45")
    base, own_turn, rivals_turn = intervals(prices)
    best = (4.0 + 0.6 * base[:, 1]) / (2 * 0.85)
    for posted in (base, own_turn, rivals_turn):
        np.testing.assert_allclose(posted[:, 0], best)
    first = path("switch:to=clairvoyant,at=0")[:, 0]
    np.testing.assert_allclose(first[:, 0], (4.0 + 0.6 * first[:, 1]) / (2 * 0.85))


def test_switch_files_honest_reports_until_it_switches():
    prices = path("switch:to=misreport:intercept_scale=1.2,at=30")
    np.testing.assert_allclose(prices[:, 22], [equilibrium()] * 3)
    np.testing.assert_allclose(prices[:, 50], [equilibrium(4.8)] * 3)


def test_a_wrapper_declares_what_its_agent_declares(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from cdl_env import SimpleAgent\n"
        "class Mine(SimpleAgent):\n"
        "    def act(self, observation): return 1.5\n"
    )
    firm = Firm.parse(f"switch:at=3,to={tmp_path}/mine.py:Mine")
    assert agent_files(firm) == [tmp_path / "mine.py"]
    assert np.all(path(firm)[:, 3:, 0] == 1.5)
    assert build_agent(Firm("switch", to="nash")).clairvoyant
    assert not build_agent(Firm("switch")).clairvoyant
    assert [build_agent(Firm("disturb", base=base)).enrolment for base in ("cdl", "myopic")] == [
        "learner",
        "none",
    ]
    with pytest.raises(
        InputError, match=r"switch: to: unknown agent 'myopc'\. Did you mean 'myopic'"
    ):
        build_agent(Firm("switch", to="myopc"))


def test_misreport_leaves_cross_effects_alone():
    agent = build_agent(Firm("misreport", intercept_scale=2, slope_scale=3))
    simulate(load_scenario("linear", periods=1), np.arange(1), drivers=[Driver(agent, 0)])
    filed = agent.report(Report(np.ones(1), np.ones(1), np.array([[0.0, 0.4]])))
    assert (filed.alpha.item(), filed.beta.item(), filed.gamma.tolist()) == (2, 3, [[0, 0.4]])


@pytest.mark.parametrize(
    ("text", "firm"),
    [
        (" myopic ", Firm("myopic")),
        ("myopic:window=500, ignore-rivals=true", Firm("myopic", window=500, ignore_rivals=True)),
        ("shade:fraction=-.5", Firm("shade", fraction=-0.5)),
        ("package.module:Class", Firm("package.module:Class")),
        ("runs/lr=0.1/a.py:Class:k=1e-3", Firm("runs/lr=0.1/a.py:Class", k=0.001)),
        (r"C:\a.py:Class:path=C:\it's.zip,k=2", Firm(r"C:\a.py:Class", path=r"C:\it's.zip", k=2)),
        ("switch:to=myopic:window=5,at=3", Firm("switch", to="myopic:window=5", at=3)),
        ('switch:to="myopic:window=5,warmup=3"', Firm("switch", to="myopic:window=5,warmup=3")),
        ("a:grid=[1, 2.5],t={agent='b',k=1}", Firm("a", grid=[1, 2.5], t={"agent": "b", "k": 1})),
    ],
)
def test_an_agent_on_one_line(text, firm):
    assert Firm.parse(text) == firm


@pytest.mark.parametrize("text", ["", "window=3", ":k=1", "a:k=", "a:k=1,j", "a:k=1,k=2"])
def test_a_malformed_line_is_refused(text):
    with pytest.raises(InputError, match=r"Write|Keep one"):
        Firm.parse(text)


_SCALARS = (
    st.integers(-(10**9), 10**9)
    | st.floats(allow_nan=False)
    | st.booleans()
    | st.text("ab1.,:= \"'[]{}\\#é")
)


@given(
    st.dictionaries(st.sampled_from(["k", "to", "path"]), _SCALARS | st.lists(_SCALARS, max_size=3))
)
def test_a_label_reads_back_as_its_firm(options):
    assert Firm.parse(Firm("a", **options).label) == Firm("a", **options)
