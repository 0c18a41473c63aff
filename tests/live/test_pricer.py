import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import cdl_env
from cdl_env import InputError, Pricer
from cdl_env.simulation.match import Match

FIXTURES = Path(__file__).parent.parent / "fixtures" / "pricers_v1"
KETTLE = {"cost": 6, "min_price": 6, "max_price": 20, "first_price": 9, "rivals": 1, "seed": 3}
LEARNERS = """cdl alone adaptive robust robust-v2 correlated myopic besbes_zeevi cils cvp lego
    thompson ucb exp3 q_learning dqn online_rl match undercut keep random mix rps"""


def simulated(scenario):
    """Each period of market 0: what seat 0 was shown before it, its prices and its sales."""
    match = Match(scenario, np.arange(1))
    periods = []
    while match.engine.period < scenario.periods:
        seen = match.engine.observation(0)
        shown = {"features": {name: values[0] for name, values in seen.features.items()}}
        if seen.stock is not None:
            shown |= {"stock": seen.stock[0], "season_left": seen.season_left}
        match.step(most=1)
        periods.append((shown, match.engine.prices[0].tolist(), match.engine.sales[0].tolist()))
    return periods


def assert_prices_as_simulated(agent, settings=None, **changes):
    limits = {"cost": 0.5, "min_price": 0.5, "max_price": 6} | (settings or {})
    salvage = limits.pop("salvage", None)
    scenario = cdl_env.load_scenario(
        "linear", firms=[agent, "random"], periods=60, seed=7, **limits, **changes
    )
    pricer = Pricer(agent, rivals=1, seed=7, horizon=60, salvage=salvage, **limits)
    for shown, prices, sales in simulated(scenario):
        assert pricer.next_price(**shown) == pytest.approx(prices[0], rel=1e-7)
        pricer.record(sales[0], rival_prices=prices[1:])


def play_weeks(pricer, weeks, reopened_from=None):
    noise = np.random.default_rng(0)
    prices = []
    for week in range(weeks):
        prices.append(pricer.next_price())
        if reopened_from is not None:
            pricer.save(reopened_from)
            pricer = Pricer.load(reopened_from)
        sales = 200 - 10 * prices[-1] + noise.normal()
        pricer.record(None if week == 4 else sales, rival_prices=[9 + noise.uniform()])
    return prices


@pytest.mark.parametrize("agent", LEARNERS.split())
def test_it_gives_the_simulators_prices(agent):
    assert_prices_as_simulated(agent)


@pytest.mark.parametrize("agent", ["robust-v2", "thompson"])
def test_it_gives_them_from_a_first_price_and_on_a_grid(agent):
    assert_prices_as_simulated(agent, {"first_price": 3, "price_step": 0.05})


@pytest.mark.parametrize("agent", ["robust-v2", "cils", "rps"])
def test_it_gives_them_with_features(agent):
    assert_prices_as_simulated(
        agent,
        features={"weather": {"normal": 1}, "promotion": {"chance": 0.3}},
        changes=[{"parameter": "alpha", "feature": {"name": "weather", "effect": 0.2}}],
    )


@pytest.mark.parametrize("agent", ["pacing", "ucb"])
def test_it_gives_them_with_stock(agent):
    stock = {"units": [80, 10_000], "season": 20, "salvage": 0.4}
    assert_prices_as_simulated(agent, {"salvage": 0.4}, stock=stock)


@pytest.mark.parametrize("owners", [None, [0, 0, 1]])
def test_with_lists_it_is_the_simulators_platform(owners):
    limits = {"cost": [0.5, 0.2, 0.3], "min_price": 0.5, "max_price": [6, 5, 6]}
    scenario = cdl_env.load_scenario(
        "linear_3", mechanism="adaptive", periods=80, seed=2, owners=owners, **limits
    )
    pricer = Pricer("adaptive", seed=2, horizon=80, owners=owners, **limits)
    for _, prices, sales in simulated(scenario):
        assert pricer.next_price() == pytest.approx(prices, rel=1e-7)
        pricer.record(sales)


@pytest.mark.parametrize("agent", ["robust-v2", "thompson", "exp3"])
def test_saving_every_week_changes_no_price(agent, tmp_path):
    kept = play_weeks(Pricer(agent, **KETTLE), 15)
    assert play_weeks(Pricer(agent, **KETTLE), 15, tmp_path / "kettle.json") == kept
    assert len(set(kept)) > 1


def test_it_learns_the_best_price_from_a_log_that_it_did_not_write():
    pricer = Pricer("myopic", cost=6, min_price=6, max_price=20)
    for price in [5.0, *np.linspace(8, 11, 40)]:
        pricer.record(200 - 10 * price, price=price)
    assert pricer.next_price() == pytest.approx(13, abs=0.01)


def test_a_period_with_unknown_sales_is_as_if_it_had_not_happened():
    with_gap, without = Pricer("thompson", **KETTLE), Pricer("thompson", **KETTLE)
    for week in range(12):
        if week == 8:
            with_gap.next_price({"heat": 5.0})
            with_gap.record(None)
        for pricer in (with_gap, without):
            price = pricer.next_price({"heat": week % 3})
            pricer.record(200 - 10 * price + week % 3, [9.0])
    assert with_gap.next_price({"heat": 1}) == without.next_price({"heat": 1})
    assert len(with_gap.history) == len(without.history) + 1


def test_prices_keep_to_the_step_and_the_largest_change():
    prices = [9, *play_weeks(Pricer("random", **KETTLE, price_step=0.1, max_change=0.05), 60)]
    changes = np.abs(np.diff(prices)) / prices[:-1]
    assert 0.04 < changes.max() <= 0.05 + 1e-9
    assert prices == [round(price, 1) for price in prices]


def test_a_seed_is_drawn_and_saved(tmp_path):
    first, second = (Pricer("random", **KETTLE | {"seed": None}) for _ in range(2))
    assert first.seed != second.seed
    first.save(tmp_path / "first.json")
    assert Pricer.load(tmp_path / "first.json").next_price() == first.next_price()


def test_a_mechanism_says_how_much_is_an_experiment():
    pricer = Pricer("adaptive", **KETTLE)
    assert pricer.experiment is None
    assert pricer.next_price() - pricer.experiment == pytest.approx(9)
    silent = Pricer("thompson", **KETTLE)
    silent.next_price()
    assert silent.experiment is None


@pytest.mark.parametrize(
    ("field", "arguments"),
    [
        ("sales", {"sales": float("nan")}),
        ("sales", {"sales": [1, 2]}),
        ("sales", {"sales": "many"}),
        ("price", {"price": -1}),
        ("price", {"price": float("inf")}),
        ("rival_prices", {"rival_prices": [9, 9]}),
        ("rival_prices", {"rival_prices": None}),
        ("rival_prices", {"rival_prices": [float("nan")]}),
        ("features", {"features": {"heat": 1}}),
        ("season_left", {"stock": 4}),
    ],
)
def test_a_bad_record_is_refused_by_name_and_changes_nothing(field, arguments):
    pricer, twin = Pricer("thompson", **KETTLE), Pricer("thompson", **KETTLE)
    play_weeks(pricer, 3)
    play_weeks(twin, 3)
    with pytest.raises(InputError, match=f"^{field}: "):
        pricer.record(**{"sales": 100, "rival_prices": [9]} | arguments)
    assert play_weeks(pricer, 6) == play_weeks(twin, 6)


@pytest.mark.parametrize(
    "changes",
    [
        {"agent": "nash"},
        {"agent": "thomson"},
        {"cost": float("nan")},
        {"cost": 25},
        {"min_price": -1},
        {"max_price": 5},
        {"first_price": 30},
        {"rivals": -1},
        {"price_step": 0},
        {"max_change": 0},
        {"owners": [0, 0]},
    ],
    ids=str,
)
def test_a_bad_setting_is_refused_by_name(changes):
    with pytest.raises(InputError, match=f"^{next(iter(changes))}: "):
        Pricer(**{"agent": "thompson"} | KETTLE | changes)


class FailsOnNoSales(cdl_env.Agent):
    total = 0.0

    def act(self, observation):
        return 10 + self.total / 1000

    def observe(self, outcome):
        self.total += 1
        self.total += 1 / float(outcome.sales[0])


def test_an_agents_failure_changes_nothing():
    pricer = Pricer(FailsOnNoSales, cost=6, min_price=6, max_price=20)
    with pytest.raises(cdl_env.AgentError, match="ZeroDivisionError"):
        pricer.record(0)
    pricer.record(1)
    assert pricer.next_price() == pytest.approx(10.002)


def test_the_remedy_at_the_horizon_works(tmp_path):
    pricer = Pricer("cils", **KETTLE, horizon=3)
    play_weeks(pricer, 3)
    with pytest.raises(InputError, match=r"horizon: .*load\(path, horizon=6\)"):
        pricer.next_price()
    pricer.save(tmp_path / "p.json")
    assert 6 <= Pricer.load(tmp_path / "p.json", horizon=6).next_price() <= 20


def test_a_failed_save_keeps_the_old_file(tmp_path):
    pricer = Pricer("cils", **KETTLE)
    pricer.notes["shop"] = "Café"
    pricer.save(tmp_path / "p.json")
    pricer.notes["bad"] = {1, 2}
    with pytest.raises(InputError, match=r"^notes: "):
        pricer.save(tmp_path / "p.json")
    assert Pricer.load(tmp_path / "p.json").notes == {"shop": "Café"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 99}, "Upgrade"),
        ({"kind": "study"}, "is not a pricer"),
        ({"history": [{}]}, "is damaged"),
        ({"history": [{"price": -1, "sales": None}]}, "price: is -1"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(changes, message, tmp_path):
    file = Path(shutil.copy(FIXTURES / "kettle.json", tmp_path))
    file.write_text(json.dumps(json.loads(file.read_text()) | changes))
    with pytest.raises(InputError, match=message):
        Pricer.load(file)


@pytest.mark.parametrize("name", ["kettle", "shelf"])
def test_files_of_format_1_open_whole(name, tmp_path):
    """Never regenerate these fixtures. Their notes hold the prices that came next."""
    stored = json.loads((FIXTURES / f"{name}.json").read_text("utf-8"))
    pricer = Pricer.load(FIXTURES / f"{name}.json")
    assert pricer.history == stored["history"]
    assert stored["settings"].items() <= pricer.settings.items()
    assert pricer.next_price() == stored["coming"]["price"]
    pricer.record(**pricer.notes["record"])
    assert pricer.next_price(**pricer.notes["then"]) == pytest.approx(pricer.notes["price"])
