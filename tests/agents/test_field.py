"""The literature's agents, against plain restatements of their rules and their papers' claims."""

import math

import numpy as np
import pytest
from scipy import stats

from cdl_env import Agent, Firm, InputError, Outcome, load_scenario
from cdl_env.plugins.agents import build_agent
from cdl_env.simulation.engine import Engine
from cdl_env.simulation.play import simulate

LEARNERS = ["cvp", "cils", "besbes_zeevi", "lego", "thompson", "ucb", "exp3"]
LEARNERS += ["besbes_zeevi:pooled=true", "ucb:eliminate=true"]
FIELD = [*LEARNERS, "match", "undercut", "grim_trigger"]
MARKET = {"alpha": 4, "beta": 0.85, "gamma": 0.65, "max_price": 6, "noise": {"sd": 0.3}}


def play(firms, periods, markets=3, *, path=False, checkpoints=None, **market):
    scenario = load_scenario(
        {"firms": firms, "periods": periods, "seed": 3, "market": MARKET | market}
    )
    ids = np.arange(markets) if isinstance(markets, int) else np.array(markets)
    return simulate(scenario, ids, checkpoints, full_path=path)


def paths(firms, periods, markets=3, **market):
    """Each market's prices, ``[periods, firms]``, and the first firm's sales."""
    played = play(firms, periods, markets, path=True, **market)
    return list(zip(played.path["price"], played.path["sales"][:, :, 0], strict=True))


def fitted_line(prices, sales):
    """The first firm's demand in its own price, with its rivals at their last prices."""
    level, slope, *cross = np.linalg.lstsq(np.c_[np.ones(len(sales)), prices], sales, rcond=None)[0]
    return level + prices[-1, 1:] @ cross, slope


def best_among(candidates, level, slope, cost=0.0):
    return candidates[np.argmax((candidates - cost) * (level + slope * candidates))]


def growth(played, checkpoints):
    """The exponent with which regret grows between two horizons."""
    loss = played.metrics["revenue_loss"].mean(axis=(0, 2))
    return 1 + math.log(loss[1] / loss[0]) / math.log(checkpoints[1] / checkpoints[0])


class Script(Agent):
    def __init__(self, prices):
        self.prices = prices

    def act(self, observation):
        return self.prices[observation.period]


GRID = np.linspace(0, 6, 60_001)


@pytest.mark.parametrize("name", FIELD)
def test_a_market_plays_alike_in_any_batch(name):
    noisy = {
        "noise": {"sd": 8},
        "alpha": {"uniform": [3, 5]},
    }  # so that markets take different branches
    together = play([name, name], 60, 8, path=True, **noisy).path["price"]
    apart = play([name, name], 60, [6, 1], path=True, **noisy).path["price"]
    assert np.array_equal(together[[6, 1]], apart)


@pytest.mark.parametrize("name", FIELD)
def test_units_of_price_and_quantity_do_not_matter(name):
    def prices(money, quantity):
        slopes = {"beta": 0.85 * quantity / money, "gamma": 0.3 * quantity / money}
        limits = {
            "cost": [money, 0.5 * money, 0],
            "min_price": 0.25 * money,
            "max_price": 6 * money,
        }
        sizes = {"alpha": 4 * quantity, "noise": {"sd": 0.3 * quantity}}
        return (
            play([name, "random", name], 80, path=True, **slopes, **limits, **sizes).path["price"]
            / money
        )

    assert prices(100, 0.001) == pytest.approx(prices(1, 1), abs=1e-6)


@pytest.mark.parametrize("name", FIELD)
@pytest.mark.parametrize("firms", [1, 12])
def test_any_number_of_firms_without_noise_and_with_a_firm_that_cannot_cover_its_cost(name, firms):
    cost = [1] + [7] * (firms > 1) + [0] * (firms - 2)
    played = play([name] * firms, 60, alpha=6, gamma=0.05, cost=cost, noise={"sd": 0})
    assert (played.metrics["profit"][:, 0, 0] > 0).all()


@pytest.mark.parametrize(
    ("name", "within"),
    [
        ("cvp", 0.3),
        ("cils", 0.3),
        ("besbes_zeevi", 0.4),
        ("lego", 0.15),
        ("thompson", 0.15),
        ("ucb", 0.5),
    ],
)
def test_a_learner_finds_the_best_response_to_a_fixed_rival(name, within):
    played = play([name, "fixed:price=2"], 1500, 20, checkpoints=[1000, 1500], cost=1.5)
    early, whole = played.metrics["mean_price"][:, :, 0].T
    assert np.abs(3 * whole - 2 * early - ((4 + 0.65 * 2) / 0.85 + 1.5) / 2).mean() < within


@pytest.mark.parametrize("name", ["cvp", "cils", "besbes_zeevi", "thompson"])
def test_a_monopolists_regret_grows_no_faster_than_about_the_square_root(name):
    checkpoints = [400, 4000]
    assert growth(play([name], 4000, 200, checkpoints=checkpoints), checkpoints) < 0.65


def test_forced_dispersion_ends_the_incomplete_learning_of_greedy_least_squares():
    def worst_loss(name):
        played = play([name], 2000, 200, noise={"sd": 1})
        return np.quantile(played.metrics["revenue_loss"], 0.98)

    assert max(worst_loss("cvp"), worst_loss("cils")) < worst_loss("myopic") / 3


@pytest.mark.parametrize("rivals", [[], ["random"]])
def test_cils_follows_its_rule(rivals):
    branches = set()
    for prices, sales in paths(["cils", *rivals], 120, cost=0.5):
        for t in range(8, 121):
            greedy = best_among(GRID, *fitted_line(prices[: t - 1], sales[: t - 1]), cost=0.5)
            mean, least = prices[: t - 1, 0].mean(), 0.15 * 6 * t**-0.25
            forced = abs(greedy - mean) < least
            branches.add(forced)
            if abs(greedy - mean) > 1e-4:
                expected = mean + np.sign(greedy - mean) * least if forced else greedy
                assert prices[t - 1, 0] == pytest.approx(expected, abs=1e-4)
    assert branches >= ({True, False} if rivals else {True})


@pytest.mark.parametrize("alpha", [4, 12], ids=["interior optimum", "optimum on the limit"])
def test_cils_gathers_information_like_the_square_root_of_time(alpha):
    for prices, _ in paths(["cils"], 300, alpha=alpha):
        assert all(
            t * prices[:t].var() >= (0.15 * 6) ** 2 * math.sqrt(t) / 4 for t in range(4, 301)
        )


def test_cvp_follows_its_rule():
    c, alpha, branches = 0.05 * 36, 0.5001, set()
    for prices, sales in paths(["cvp"], 60, 8, noise={"sd": 4}):
        own = prices[:, 0]
        for t in range(2, 60):
            (level, slope), mean = fitted_line(prices[:t], sales[:t]), own[:t].mean()
            greedy = best_among(GRID, level, slope)
            if level <= 0 or slope >= 0:
                branch, expected = "fallback", max(own[:2], key=lambda price: abs(price - mean))
                if t == 2:  # both are equally far
                    expected = min(own[:2], key=lambda price: abs(price - own[2]))
            elif np.var([*own[:t], greedy]) >= c * (t + 1) ** (alpha - 1):
                branch, expected = "greedy", greedy
            else:
                width = math.sqrt(c * ((t + 1) ** alpha - t**alpha) * (t + 1) / t)
                branch, expected = (
                    "taboo",
                    best_among(GRID[np.abs(GRID - mean) >= width], level, slope),
                )
            branches.add(branch)
            assert own[t] == pytest.approx(expected, abs=2e-4)
    assert branches == {"fallback", "greedy", "taboo"}


@pytest.mark.parametrize("firms", [1, 2])
@pytest.mark.parametrize("alpha", [4, 12])
def test_cvp_keeps_its_variance_bound(firms, alpha):
    for prices, _ in paths(["cvp"] * firms, 300, alpha=alpha):
        assert all(
            prices[:t, 0].var() >= 0.05 * 36 * t ** (0.5001 - 1) - 1e-12 for t in range(2, 301)
        )


def test_two_cvp_firms_never_lock_into_alternating_prices():
    assert play(["cvp", "cvp"], 500, 300, noise={"sd": 0.48}).metrics["revenue_loss"].max() < 0.15


def test_besbes_zeevi_follows_its_rule_and_is_cdl_for_one_firm():
    for (prices, sales), (coordinated, _) in zip(
        paths(["besbes_zeevi"], 126), paths(["cdl"], 126), strict=True
    ):
        assert prices == pytest.approx(coordinated)
        for stage in range(2, 5):
            length, start = 2**stage, 2 * (2**stage - 1)
            span = slice(start, start + 2 * length)
            assert prices[span, 0] == pytest.approx(
                prices[start, 0] + np.repeat([0, length**-0.25], length)
            )
            assert prices[span.stop, 0] == pytest.approx(
                best_among(GRID, *fitted_line(prices[span], sales[span])), abs=1e-4
            )


def test_besbes_zeevi_finds_the_optimum_although_demand_is_not_linear():
    curve = {"demand": "exponential", "alpha": 1, "beta": 0.4, "noise": {"sd": 0.05}}
    played = play(["besbes_zeevi"], 2**17 - 1, 20, **curve)
    assert played.metrics["price"].mean() == pytest.approx(1 / 0.4, abs=0.06)


def test_pooled_besbes_zeevi_follows_its_rule():
    for prices, sales in paths(
        ["besbes_zeevi:pooled=true,rho=0.1", "random"], 60, 6, cost=0.5, noise={"sd": 1}
    ):
        own = prices[:, 0]
        assert own[1::2] == pytest.approx(
            np.minimum(own[::2] + 0.6 * np.arange(2, 61, 2) ** -0.25, 6)
        )
        for t in range(2, 60, 2):
            slope, level = np.polyfit(own[:t], sales[:t], 1)
            assert own[t] == pytest.approx(np.clip((0.5 - level / slope) / 2, 0, 6))


def test_pooled_besbes_zeevi_has_no_intervals_to_set():
    with pytest.raises(InputError, match="do not apply with pooled"):
        build_agent(Firm("besbes_zeevi", pooled=True, growth=3))


def test_uncoordinated_besbes_zeevi_firms_mistake_joint_moves_for_their_own():
    played = play(["besbes_zeevi"] * 2, 2**15 - 1, 20, gamma=0.3, noise={"sd": 0.02})
    assert played.metrics["price"].mean() == pytest.approx(
        4 / (2 * (0.85 - 0.3)), abs=0.1
    )  # Nash is 2.86


def test_lego_follows_its_rule():
    for prices, sales in paths(["lego", "random"], 400, cost=1):
        beta = -fitted_line(prices[:10], sales[:10])[1]
        last = prices[9:-1, 0]
        climbed = last + (sales[9:-1] - beta * (last - 1)) / (beta * np.arange(1, 391))
        assert prices[10:, 0] == pytest.approx(np.clip(climbed, 0, 6))


def test_lego_firms_reach_nash_at_the_square_root_rate_with_no_coordination():
    runs = [play(["lego"] * 2, periods, 200) for periods in (400, 6400)]
    short, long = (run.metrics["revenue_loss"].mean() for run in runs)
    assert 1 + math.log(long / short) / math.log(16) == pytest.approx(0.5, abs=0.1)
    assert np.abs(runs[1].metrics["price"] - 4 / (1.7 - 0.65)).mean() < 0.12


def test_lego_with_a_known_sensitivity_has_logarithmic_regret():
    checkpoints = [300, 3000]
    assert (
        growth(play(["lego:beta=0.85"] * 2, 3000, 100, checkpoints=checkpoints), checkpoints) < 0.15
    )


def test_thompson_draws_from_the_exact_posterior():
    draws, random = 20_000, np.random.default_rng(0)
    prices = random.uniform(0, 6, (9, 3))
    prices[:, 1] += prices[:, 0]  # correlated, so that the joint law matters
    sales = 4 + prices @ [-0.85, 0.3, 0.2] + random.normal(0, 0.5, 9)
    agent = build_agent(Firm("thompson"))
    agent.seat = Engine(load_scenario("linear_3"), np.arange(draws), ["none"] * 3).seat(0)
    agent.start(agent.seat)
    for row, sold in zip(prices, sales, strict=True):
        agent.observe(Outcome(1, np.tile(row, (draws, 1)), np.full(draws, sold), np.zeros(draws)))
    level, slope = agent.draw_line(np.tile([0.0, 1, 5], (draws, 1)))

    design = np.c_[np.ones(9), prices]
    coefficients, (squares,), *_ = np.linalg.lstsq(design, sales, rcond=None)
    covariance = squares / 5 * np.linalg.inv(design.T @ design)
    for on_level, on_slope in [(1, 0), (0, 1), (1, 3), (1, -2)]:
        weights = np.array([on_level, on_slope, on_level, 5 * on_level])
        law = stats.t(5, weights @ coefficients, math.sqrt(weights @ covariance @ weights))
        assert stats.kstest(on_level * level + on_slope * slope, law.cdf).pvalue > 0.001


@pytest.mark.parametrize("given", [None, 12.0])
def test_ucb_follows_the_tuned_index(given):
    arms = np.linspace(1, 6, 3)
    ((prices, sales),) = paths([Firm("ucb", prices=3, profit_scale=given), "fixed"], 700, 1, cost=1)
    own, profit, tuned = prices[:, 0], (prices[:, 0] - 1) * sales, False
    assert sorted(own[:3]) == pytest.approx(arms)
    for t in range(3, 700):
        rewards = [profit[:t][own[:t] == arm] / (given or np.abs(profit[:t]).max()) for arm in arms]
        variances = [
            min(0.25, seen.var() + math.sqrt(2 * math.log(t) / len(seen))) for seen in rewards
        ]
        bounds = [
            x.mean() + math.sqrt(math.log(t) / len(x) * v)
            for x, v in zip(rewards, variances, strict=True)
        ]
        tuned |= min(variances) < 0.25
        assert own[t] == arms[np.argmax(bounds)]
    assert tuned


def test_eliminating_ucb_never_returns_to_a_beaten_price():
    arms = np.linspace(1, 6, 4)
    firms = [
        "ucb:prices=4,profit_scale=2,eliminate=true",
        Firm(Script, prices=[0.0] * 100 + [6.0] * 200),
    ]
    for prices, sales in paths(firms, 300, cost=1):
        own, alive = prices[:, 0], np.ones(4, bool)
        for t in range(4, 300):
            rewards = [((own - 1) * sales / 2)[:t][np.isclose(own[:t], arm)] for arm in arms]
            means, variances, counts = (
                np.array([f(seen) for seen in rewards]) for f in (np.mean, np.var, len)
            )
            bonus = np.sqrt(
                math.log(t)
                / counts
                * np.minimum(0.25, variances + np.sqrt(2 * math.log(t) / counts))
            )
            alive &= means + bonus >= (means - bonus)[alive].max()
            assert own[t] == pytest.approx(arms[alive][np.argmax((means + bonus)[alive])])
        assert not alive.all()
    noisy = {"cost": 1, "noise": {"sd": 2}}
    plain, dropping = (
        paths([f"ucb:profit_scale=8,eliminate={on}"], 300, 20, **noisy) for on in ("false", "true")
    )
    assert any((first[0] != second[0]).any() for first, second in zip(plain, dropping, strict=True))


def test_eliminating_ucb_breaks_ties_at_random():
    no_sales = {"alpha": 1e-5, "beta": 1e-6, "min_price": 1, "noise": {"kind": "poisson"}}
    played = play(["ucb:prices=3,profit_scale=1,eliminate=true"], 4, 900, path=True, **no_sales)
    assert (
        stats.chisquare(np.unique(played.path["price"][:, 3], return_counts=True)[1]).pvalue > 0.001
    )
    assert len(np.unique(played.path["price"][:, 3])) == 3


@pytest.mark.slow
def test_independent_ucb_firms_price_above_nash_when_experiments_are_informative():
    def late_price(sd):
        market = {
            "alpha": 0.48,
            "beta": 0.9,
            "gamma": 0.6,
            "min_price": 0.1,
            "max_price": 1,
        }  # Nash 0.4, monopoly 0.8
        firms = ["ucb:prices=10,profit_scale=1"] * 2
        played = play(
            firms,
            20_000,
            20,
            checkpoints=[10_000, 20_000],
            noise={"kind": "uniform", "sd": sd},
            **market,
        )
        early, whole = played.metrics["mean_price"].mean(axis=(0, 2))
        return 2 * whole - early

    assert late_price(0.002) > 0.65
    assert late_price(1) == pytest.approx(0.4, abs=0.08)


def test_exp3_draws_with_the_probabilities_of_its_rule():
    arms, surprise, variance = np.linspace(0, 6, 4), np.zeros(4), np.zeros(4)
    for prices, sales in paths(["exp3:prices=4,gamma=0.2,profit_scale=12", "fixed"], 200, 100):
        weights = np.ones(4)
        for price, sold in zip(prices[:, 0], sales, strict=True):
            chances, drawn = 0.8 * weights / weights.sum() + 0.05, arms == price
            surprise, variance = surprise + drawn - chances, variance + chances * (1 - chances)
            weights[drawn] *= np.exp(0.05 * np.clip(price * sold / 12, 0, 1) / chances[drawn])
    assert np.abs(surprise / np.sqrt(variance)).max() < 3.5


def test_exp3_keeps_its_regret_bound_against_a_rival_that_changes_its_ways():
    periods, arms = 4000, np.linspace(0, 6, 4)
    rival = np.repeat([0.0, 6.0], [1000, 3000])
    firms = ["exp3:prices=4,profit_scale=18.5", Firm(Script, prices=rival.tolist())]
    market = {"alpha": 5.1, "gamma": 0.45, "noise": {"sd": 0}}  # rewards lie in [0, 1]
    earned = play(firms, periods, 30, **market).metrics["profit"][:, 0, 0].mean()
    fixed = arms * (5.1 - 0.85 * arms + 0.45 * rival.mean())
    bound = 2 * math.sqrt(math.e - 1) * math.sqrt(periods * 4 * math.log(4))
    assert (
        periods * (fixed.max() - earned) / 18.5
        < bound
        < periods * (fixed.max() - fixed.mean()) / 18.5
    )


@pytest.mark.parametrize(
    ("agent", "expected"),
    [
        ("match", [6, 4, 3, 1, 1, 2]),
        ("match:floor=0.5", [6, 4, 3.5, 3.5, 3.5, 3.5]),
        ("undercut", [6, 3.94, 2.94, 1.5, 1.5, 1.94]),
        ("undercut:step=0.1,floor=0,reset=true", [6, 3.4, 2.4, 1, 6, 1.4]),
        ("grim_trigger:price=4,punishment=2", [4, 4, 2, 2, 2, 2]),
        ("grim_trigger:price=4,punishment=2,tolerance=0.2", [4, 4, 4, 2, 2, 2]),
    ],
)
def test_repricers_answer_the_cheapest_rival(agent, expected):
    rivals = [Firm(Script, prices=prices) for prices in ([5, 3, 0.5, 6, 6, 6], [4, 5, 5, 1, 2, 6])]
    for prices, _ in paths([agent, *rivals], 6, gamma=0.3, cost=1):
        assert prices[:, 0] == pytest.approx(expected)


def test_grim_trigger_holds_monopoly_prices_with_its_like_and_punishes_with_nash():
    market = {"alpha": [4, 3], "gamma": 0.3}
    friends = play(["grim_trigger"] * 2, 20, **market)
    assert friends.metrics["mean_price"][:, 0] == pytest.approx(friends.market.monopoly_prices)
    cheated = play(
        ["grim_trigger", Firm(Script, prices=[6, 1] + [6] * 18)], 20, path=True, **market
    )
    assert cheated.path["price"][0, :2, 0] == pytest.approx(cheated.market.monopoly_prices[0, 0])
    assert cheated.path["price"][0, 2:, 0] == pytest.approx(cheated.market.nash_prices[0, 0])


def test_only_an_agent_that_needs_the_true_demand_is_clairvoyant():
    assert [name for name in FIELD if build_agent(Firm.parse(name)).clairvoyant] == ["grim_trigger"]
    assert not build_agent(Firm("grim_trigger", price=4, punishment=2)).clairvoyant


@pytest.mark.parametrize(
    "text",
    [
        "cvp:c=0.2",
        "cvp:alpha=1",
        "cils:kappa=0",
        "lego:step=-1",
        "ucb:prices=1",
        "exp3:gamma=2",
        "match:floor=2",
    ],
)
def test_a_bad_option_is_named(text):
    with pytest.raises(InputError, match=rf"\b{text.partition(':')[2].partition('=')[0]}\b"):
        build_agent(Firm.parse(text))


STARTERS = [
    *LEARNERS,
    "myopic",
    "online_rl",
    "q_learning",
    "q_learning:initial_q=calvano",
    "match",
    "undercut",
]


@pytest.mark.parametrize("name", STARTERS)
def test_a_learner_starts_at_the_first_price(name):
    played = play([name] * 3, 40, path=True, gamma=0.3, cost=1, first_price=[2.345, 6, 0.5])
    assert played.path["price"][:, 0] == pytest.approx(np.tile([2.345, 6, 0.5], (3, 1)))
    assert (
        np.ptp(played.path["price"][:, :, 1], axis=1) > 0
    ).all()  # even from the top of its range


def test_ucb_still_tries_every_price_once_from_a_first_price():
    for prices, _ in paths(["ucb:prices=4"], 4, first_price=2.5):
        assert sorted(prices[:, 0]) == [0, 2.5, 4, 6]


def test_grim_trigger_follows_a_market_that_moves():
    market = {
        "gamma": 0.3,
        "changes": [{"parameter": "alpha", "step": {"at": at, "factor": 0.8}} for at in (3, 6)],
    }
    market["changes"].append({"parameter": "alpha", "step": {"at": 8, "factor": 1.5}})
    alpha = 4 * np.repeat([1, 0.8, 0.64, 0.96], [3, 3, 2, 2])
    friends, _ = paths(["grim_trigger"] * 2, 10, 1, **market)[0]
    assert friends[:, 0] == pytest.approx(alpha / (2 * (0.85 - 0.3)))
    cheated, _ = paths(["grim_trigger", "fixed:price=1"], 10, 1, **market)[0]
    assert cheated[1:, 0] == pytest.approx(alpha[1:] / (2 * 0.85 - 0.3))
