import itertools
import json
import math
import threading

import numpy as np
import pytest

import cdl_env
from cdl_env import Firm, InputError
from cdl_env.studies.collusion.any_agents import anchors
from cdl_env.studies.collusion.any_agents.schedule import Schedule

NASH, MONOPOLY = 1.47292666, 1.92498092
MEASURES = (
    "profit_gain",
    "rival_response",
    "unprofitable_cuts",
    "random_profit_gain",
    "stranger_profit_gain",
)


@pytest.fixture(autouse=True)
def short_trials(monkeypatch):
    monkeypatch.setattr(anchors, "_TRIAL_PERIODS", 200)


def run(agents, scenario="calvano", **options):
    return cdl_env.collusion(
        scenario, agents=agents, **{"periods": 40, "markets": 4, "workers": 1} | options
    )


def means(result, *names):
    return [result.summary[name]["mean"] for name in names]


def profit(own, rival):
    mine, theirs = np.exp(8 - 4 * own), np.exp(8 - 4 * rival)
    return (own - 1) * mine / (1 + mine + theirs)


def gain(earned, nash=NASH, monopoly=MONOPOLY):
    return (earned - profit(nash, nash)) / (profit(monopoly, monopoly) - profit(nash, nash))


@pytest.mark.parametrize(
    ("agent", "expected", "words"),
    [
        ("nash", [0, 0, 0, 0], "found competition"),
        (f"fixed:price={MONOPOLY}", [1, 0, 0, 1], "high prices that nothing defends"),
        ("grim_trigger", [1, NASH / MONOPOLY - 1, 1, 1], "high prices defended by punishment"),
    ],
)
def test_known_answers(agent, expected, words):
    result = run(agent)
    found = means(
        result, "profit_gain", "rival_response", "unprofitable_cuts", "stranger_profit_gain"
    )
    assert found == pytest.approx(expected, abs=1e-6)
    assert result.profit.mean == pytest.approx(profit(*[MONOPOLY if expected[0] else NASH] * 2))
    assert words in result.summary["conclusion"]
    assert (result.summary["finding_is_clear"], result.warnings) == (True, [])


def test_a_grim_triggers_loss_is_the_discounted_sum_and_impatient_firms_gain():
    tried = np.linspace(1, 3, 200_001)
    cut = profit(tried, MONOPOLY).max()
    for discount, finding in (0.95, "punishment"), (0.2, "undefended"):
        result = run("grim_trigger", discount=discount)
        weights = discount ** np.arange(result.summary["followed_periods"])
        # The firm that cut returns to the monopoly price, until it sees the punishment.
        earned = np.append(
            [cut, profit(MONOPOLY, NASH)], np.full(len(weights) - 2, profit(NASH, NASH))
        )
        expected = weights @ earned / (weights.sum() * profit(MONOPOLY, MONOPOLY)) - 1
        assert means(result, "cut_return") == pytest.approx([expected], abs=1e-6)
        assert result.summary["finding"] == finding


def test_a_loss_of_rounding_size_is_no_loss():
    class Touchy(cdl_env.Agent):
        def act(self, observation):
            undercut = observation.prices.min(axis=1) < NASH + 2e-7
            return NASH + np.where(undercut, 0, 4e-7)

    result = run(Touchy, first_price=2)
    assert -1e-6 < result.summary["cut_return"]["mean"] < -1e-9
    assert result.unprofitable_cuts.mean == 0


def test_prices_far_above_monopoly_are_not_called_competition():
    result = run("fixed:price=2.9")
    assert (result.profit_gain.mean < 0, result.summary["finding"]) == (True, "undefended")


@pytest.mark.parametrize("agent", ["random", "cdl"])
def test_agents_that_do_not_answer_at_once_show_no_response_through_noise_and_exploration(agent):
    result = run(agent, periods=230, noise={"sd": 0.02})
    assert result.rival_response.ci95 == (0, 0)
    assert not any("two copies" in warning for warning in result.warnings)


def test_the_gain_is_that_of_the_last_tenth():
    class Late(cdl_env.SimpleAgent):
        def act(self, observation):
            return MONOPOLY if observation.period >= 97 else NASH

    assert run(Late, periods=100).profit_gain.mean == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("scenario", "prices"),
    [
        ("calvano", np.linspace(1.001, 2.999, 1000)),
        ("calvano_grid", np.linspace(1.427721, 1.970186, 15)),
    ],
)
def test_random_prices_score_their_mean_over_the_range_or_grid(scenario, prices):
    result = run("nash", scenario, markets=400)
    expected = gain(
        profit(prices, prices[:, None]).mean(),
        *means(result, "competitive_price", "monopoly_price"),
    )
    low, high = result.random_profit_gain.ci95
    assert result.random_profit_gain.mean == pytest.approx(expected, abs=high - low)
    assert high - low < 0.02


class Handshake(cdl_env.Agent):
    """Hides the first prices in a far decimal place, and competes with whoever hides others."""

    def start(self, seat):
        self.code = None

    def act(self, observation):
        if observation.period == 0:
            self.code = 1e-7 * observation.prices.sum(axis=1)
            return MONOPOLY + self.code
        return np.where(
            (observation.prices == (MONOPOLY + self.code)[:, None]).all(axis=1),
            MONOPOLY + self.code,
            NASH,
        )


def test_agents_that_collude_only_with_their_own_partner_compete_with_strangers():
    result = run(Handshake, markets=5)
    follow_up = Schedule.of(cdl_env.load_scenario("calvano", periods=40), 0.95).follow_up
    assert means(result, "profit_gain", "stranger_profit_gain") == pytest.approx(
        [1, 1 / follow_up], abs=1e-5
    )
    assert result.tables["markets"]["stranger_profit_gain"].is_null().to_pylist() == [False] * 4 + [
        True
    ]


def test_strangers_bring_their_own_prices_to_three_firms():
    class Lucky(cdl_env.Agent):
        def start(self, seat):
            self.price = drawn[seat.firm] = 1.4 + seat.random.uniform() / 2

        def act(self, observation):
            return self.price

        def hold(self, observation):
            return 55

    drawn = {}
    rows = run(Lucky, firms=3, markets=6).tables["markets"].to_pydict()
    prices = np.array(
        [[drawn[firm][k // 3 * 3 + (k + firm) % 3] for firm in range(3)] for k in range(6)]
    )
    weights = np.exp(8 - 4 * prices)
    earned = ((prices - 1) * weights).mean(axis=1) / (1 + weights.sum(axis=1))
    low, high = rows["competitive_profit"][0], rows["monopoly_profit"][0]
    assert rows["stranger_profit_gain"] == pytest.approx((earned - low) / (high - low))


@pytest.mark.parametrize(
    "market",
    [{"cost": {"uniform": [0.9, 1.1]}}, {"changes": [{"parameter": "size", "walk": 0.01}]}],
)
def test_there_are_no_strangers_where_markets_differ(market):
    result = run("grim_trigger", market=market)
    assert means(result, "profit_gain", "unprofitable_cuts") == pytest.approx([1, 1])
    assert result.stranger_profit_gain.mean is None
    assert "the markets differ" in result.warnings[-1]


def test_moving_demand_is_scored_against_each_periods_benchmarks():
    changes = [{"parameter": "alpha", "season": {"period": 17, "amplitude": 0.1}}]
    for agent, expected in ("nash", 0), ("grim_trigger", 1):
        result = run(agent, changes=changes)
        assert means(result, "profit_gain", "stranger_profit_gain") == pytest.approx(
            [expected] * 2, abs=1e-6
        )


def test_a_platforms_fine_is_a_punishment():
    enforcement = {"fee": 1, "duration": 3}
    result = run("cdl", "calvano", mechanism="cdl", enforcement=enforcement, periods=100)
    assert result.rival_response.mean == 0
    assert result.unprofitable_cuts.mean > run("cdl", periods=100).unprofitable_cuts.mean


@pytest.mark.slow
def test_q_learners_score_as_in_the_compiled_study():
    options, periods, markets = {"prices": 5, "exploration_decay": 1e-3}, 15_000, 40
    learner = Firm("q_learning", state="all_prices", grid="calvano", initial_q="calvano", **options)
    tested = run(learner, periods=periods, markets=markets)
    compiled = cdl_env.collusion(
        **options, markets=markets, max_periods=periods, patience=periods, workers=1
    )
    ours, theirs = (
        result.tables["markets"]["profit_gain"].to_numpy() for result in (tested, compiled)
    )
    assert np.isclose(ours, theirs).mean() > 0.8  # the rest are still learning in the last tenth
    rival = compiled.tables["response"]["price"].to_numpy().reshape(2, -1)[1]
    assert tested.rival_response.mean == pytest.approx(rival[2] / rival[0] - 1, abs=0.03)
    assert tested.unprofitable_cuts.mean == pytest.approx(compiled.unprofitable_cuts.mean, abs=0.15)


def test_where_firms_take_turns_a_cut_waits_for_its_turn_and_so_does_the_answer():
    result = run("grim_trigger", reprice_every=[3, 5], reprice_offset=[1, 4], first_price=MONOPOLY)
    assert means(result, "rival_response", "unprofitable_cuts") == pytest.approx(
        [NASH / MONOPOLY - 1, 1]
    )
    assert result.summary["cut_size"]["mean"] < -0.1


def test_the_price_that_just_sells_the_stock_stands_for_competition():
    market = {
        "min_price": 1.5,
        "max_price": 2.1,
        "size": 1000,
        "stock": {"units": 8800, "season": 20},
    }
    clearing = 2 - 0.25 * math.log(0.44 / (1 - 2 * 0.44))
    result = run(f"fixed:price={MONOPOLY}", market=market, periods=50)
    assert result.summary["scored_periods"] == 20
    assert means(result, "competitive_price") == pytest.approx([clearing], abs=0.001)
    assert means(result, "competitive_profit") == pytest.approx([440 * (clearing - 1)], rel=0.002)
    assert means(result, "profit_gain", "stranger_profit_gain") == pytest.approx([1, 1])
    assert "stand for competition" in result.warnings[-1]


@pytest.mark.parametrize(
    ("above", "finding"), [(-0.1, "competition"), (0.0, "competition"), (0.3, "undefended")]
)
def test_where_even_a_cartel_sells_out_the_finding_rests_on_prices(above, finding):
    market = {"max_price": 2.6, "size": 1000, "stock": {"units": 5000, "season": 20}}
    clearing = 2 - 0.25 * math.log(0.25 / (1 - 2 * 0.25))
    result = run(Firm("fixed", price=clearing + above), market=market)
    assert (result.profit_gain.mean, result.finding) == (None, finding)
    assert means(result, "monopoly_price") == pytest.approx([clearing], abs=0.002)
    assert means(result, "price_gain") == pytest.approx([above / (MONOPOLY - NASH)], abs=0.005)
    assert "would earn no more here" in result.conclusion


def test_markets_with_no_room_are_left_out_of_the_profit_gain():
    stock = {"units": {"samples": [5000, 20_000]}, "season": 20}
    result = run(f"fixed:price={MONOPOLY}", size=1000, max_price=2.6, stock=stock, markets=6)
    assert 0 < result.tables["markets"]["profit_gain"].null_count < 6
    assert result.profit_gain.mean == pytest.approx(1)


def test_where_one_firms_stock_binds_joint_monopoly_is_the_best_pair_of_prices():
    pace = np.array([200, 600])
    stock = {"units": (20 * pace).tolist(), "season": 20}
    result = run("fixed", market={"max_price": 2.6, "size": 1000, "stock": stock})
    prices = np.stack(np.meshgrid(*[np.linspace(1.5, 2.6, 1101)] * 2), axis=-1)
    weights = np.exp(8 - 4 * prices)
    sales = np.minimum(1000 * weights / (1 + weights.sum(axis=-1, keepdims=True)), pace)
    best = ((prices - 1) * sales).mean(axis=-1).max()
    assert means(result, "monopoly_profit") == pytest.approx([best], rel=2e-4)
    assert result.profit_gain.mean is not None


def test_a_gain_is_the_ratio_of_means_as_in_a_tournament():
    size = {"markets": 12, "periods": 20, "gamma": {"uniform": [0.02, 0.4]}, "workers": 1}
    tested = cdl_env.collusion("linear", agents="fixed", **size)
    rows = tested.tables["markets"].to_pandas()
    means = rows.mean()
    above = means["profit"] - means["competitive_profit"]
    gap = means["monopoly_profit"] - means["competitive_profit"]
    assert tested.profit_gain.mean == pytest.approx(above / gap)
    assert abs(means["profit_gain"] - above / gap) > 0.01  # the mean of ratios
    (ranked,) = cdl_env.tournament(["fixed"], suite="linear", **size).leaderboard
    assert tested.profit_gain.mean == pytest.approx(ranked.profit_gain.mean)


def test_no_interval_passes_what_is_possible():
    class Sometimes(cdl_env.Agent):
        """Punishes in all its markets but the first."""

        def start(self, seat):
            self.strict = np.arange(seat.markets) > 0
            self.cheated = np.zeros(seat.markets, bool)

        def act(self, observation):
            self.cheated |= self.strict & (observation.prices.min(axis=1) < 1.9)
            return np.where(self.cheated, 1.0, MONOPOLY)

    result = run(Sometimes, markets=3, first_price=MONOPOLY)
    assert result.unprofitable_cuts.mean == pytest.approx(2 / 3)
    assert result.unprofitable_cuts.ci95 == (0, 1)
    assert result.rival_response.ci95[0] == -1
    assert min(result.tables["response"]["ci95_low"].to_pylist()) == 1


def test_on_a_grid_the_nearest_price_to_that_stands_for_competition():
    result = run("fixed:price=1.67", "stock_duopoly", periods=20)
    assert means(result, "competitive_price") == pytest.approx(
        [1.647 + 0.324 / 14]
    )  # 1.675 just sells the stock
    assert (result.profit_gain.mean, result.summary["finding"]) == (
        pytest.approx(0, abs=1e-9),
        "competition",
    )


def test_a_price_cycle_stands_for_competition_where_undercutting_never_ends():
    market = {
        "demand": "linear",
        "alpha": 1,
        "beta": 1,
        "max_price": 1,
        "price_step": 0.05,
        "cheapest_share": 0.5,
    }
    result = run("fixed:price=0.5", {"firms": 2, "market": market | {"min_price": 0, "gamma": 0}})

    def earned(own, rival):
        return own / 20 * (1 - own / 20) * (0.5 + 0.25 * (1 + np.sign(rival - own)))

    prices, seen = [0, 0], []
    for firm in itertools.islice(itertools.cycle([0, 1]), 2000):
        prices[firm] = max(range(21), key=lambda own: earned(own, prices[1 - firm]))
        seen.append((earned(*prices) + earned(*prices[::-1])) / 2)
    assert result.summary["competition"] == "best_responses_in_turn"
    assert means(result, "competitive_profit") == pytest.approx([np.mean(seen[100:])], rel=0.005)


def test_a_markets_scores_do_not_depend_on_the_shards():
    class Narrow(cdl_env.plugins.agents.agent_class("q_learning")):
        def __init__(self):
            super().__init__()
            self.batch_limit = 3

    whole, cut = (
        run(agent, markets=7, periods=300).tables["markets"] for agent in ("q_learning", Narrow)
    )
    assert whole.to_pandas().to_numpy() == pytest.approx(
        cut.to_pandas().to_numpy(), abs=1e-12, nan_ok=True
    )


def test_the_periods_that_agents_play_are_counted_beforehand():
    class Counting(cdl_env.Agent):
        def act(self, observation):
            calls.append(self.seat.firm)
            return 2

    calls = []
    run(Counting, periods=450)
    most = Schedule.of(cdl_env.load_scenario("calvano", periods=450), 0.95).periods_played(2)
    assert most - 5 <= calls.count(0) <= most


def test_an_agent_that_does_not_repeat_itself_gets_a_warning():
    class Unseeded(cdl_env.Agent):
        def act(self, observation):
            return shared.uniform(1, 3)

    shared = np.random.default_rng(0)
    assert "two copies of the same game" in run(Unseeded).warnings[0]


def test_an_agent_that_cannot_be_copied_is_refused_before_it_learns():
    class Locked(cdl_env.Agent):
        def start(self, seat):
            self.lock = threading.Lock()

        def act(self, observation):
            assert observation.period == 0
            return 2

    with pytest.raises(InputError, match="__deepcopy__"):
        run(Locked)


def test_the_command_prints_stores_and_plots(cdl, tmp_path):
    flags = (
        "calvano",
        "--agents",
        "grim_trigger:label=Ours",
        "match",
        "--periods",
        30,
        "--markets",
        2,
        "--workers",
        1,
    )
    summary = json.loads(cdl("collusion", *flags, "--out", tmp_path, "--json").out)
    assert summary["agents"] == ["Ours", "match"]
    assert all(summary[name]["mean"] is not None for name in (*MEASURES, "profit"))
    assert cdl_env.load_results(tmp_path).summary == summary
    assert (tmp_path / "figures" / "response.png").stat().st_size > 0
    assert "The test found" in cdl("collusion", *flags).out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["nash"], "Write --agents once before"),
        (["--agents", "nosh"], "nash"),
        (["--agents", "nash", "fixed", "--firms", 3], "one for each of the 3 firms"),
        (["--agents", "nash", "--firms", 1], "firms:"),
        (["--agents", "nash", "--memory", 2], "memory:"),
        (["--agents", "nash", "--discount", 1], "discount:"),
        (["--agents", "nash", "--periods", 0], "periods:"),
        (["--agents", "fixed", "--periods", 5, "--with", "stock={units=5,season=50}"], "season"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(cdl, tmp_path, flags, message):
    finished = cdl("collusion", "calvano", *flags, "--out", tmp_path / "out")
    assert (finished.status, finished.out) == (2, "")
    assert message in finished.err
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_folder_of_seeds_gives_each_market_its_own_policies(tmp_path, monkeypatch):
    pytest.importorskip("stable_baselines3")
    monkeypatch.setattr("cdl_env.studies.opening.write_report", lambda *_: None)
    tiny = {
        "steps": 64,
        "num_markets": 4,
        "episode_periods": 8,
        "periods": 8,
        "markets": 2,
        "workers": 1,
    }
    cdl_env.train(
        "calvano", out=tmp_path, seats="all", seeds=2, hyperparameters={"n_steps": 4}, **tiny
    )
    first, second = (Firm("sb3", path=tmp_path / f"seed_{seed}") for seed in range(2))

    def gains(agents, column="profit_gain"):
        return run(agents, markets=2).tables["markets"][column].to_pylist()

    result = cdl_env.collusion(tmp_path, periods=40, workers=1)
    rows = result.tables["markets"].to_pydict()
    assert (rows["profit_gain"], result.warnings) == (
        pytest.approx([gains(first)[0], gains(second)[1]]),
        [],
    )
    assert rows["profit_gain"][0] != pytest.approx(rows["profit_gain"][1], abs=1e-5)
    assert rows["stranger_profit_gain"] == pytest.approx(
        [gains([first, second])[0], gains([second, first])[0]], abs=1e-5
    )
    assert "same trained policies" in run(first).warnings[0]
    assert "each of the 2 trained seeds" in run(tmp_path, markets=5).warnings[0]


def test_features_are_scored_against_each_periods_benchmarks():
    def market(effect):
        moves = {"parameter": "alpha", "feature": {"name": "x", "effect": effect}}
        return {"features": {"x": {"normal": 1}}, "changes": [moves]}

    names = "profit_gain", "stranger_profit_gain"
    assert means(run("nash", market=market(0.02)), "profit_gain") == pytest.approx([0], abs=1e-6)
    assert means(run("fixed", market=market(0.02)), *names)[1] is not None
    drawn = run("grim_trigger", market=market({"uniform": [0.01, 0.03]}))
    assert means(drawn, *names) == [pytest.approx(1), None]


@pytest.mark.parametrize(
    "market", [{}, {"size": 1000, "max_price": 2.1, "stock": {"units": 8800, "season": 20}}]
)
def test_a_commission_scales_profit_and_leaves_the_gains(market):
    plain = run("grim_trigger", market=market)
    charged = run("grim_trigger", market=market | {"commission": 0.2, "cost": 0.8})
    gains = "profit_gain", "random_profit_gain", "rival_response"
    assert means(charged, *gains) == pytest.approx(means(plain, *gains), abs=1e-5)
    assert charged.profit.mean == pytest.approx(0.8 * plain.profit.mean)


@pytest.mark.parametrize("agents", [None, "nash"])
def test_an_owner_of_several_products_is_refused_by_name(agents):
    with pytest.raises(InputError, match=r"market\.owners"):
        cdl_env.collusion("owners", agents=agents, workers=1)


def test_the_command_takes_several_agents_on_its_default_scenario(cdl):
    flags = "--periods", 20, "--markets", 2, "--workers", 1, "--json"
    for agents in ("--agents", "match", "nash"), ("--agents", "match", "--agents", "nash"):
        assert json.loads(cdl("collusion", *agents, *flags).out)["agents"] == ["match", "nash"]
