"""How markets play under each rule, and under a user's."""

import copy
import pickle
import tracemalloc

import numpy as np
import pytest
from rule_markets import FAMILIES, HIGH, LOW, market_of, play, scenario, with_cheapest

import cdl_env
from cdl_env.simulation.engine import Engine
from cdl_env.simulation.play import simulate

EVERY_RULE = {
    "price_step": 0.5,
    "reprice_every": [1, 2, 3],
    "reprice_offset": [0, 1, 2],
    "cheapest_share": 0.4,
    "reference": {"memory": 0.7, "gain": 0.2, "loss": 0.5},
    "stock": {"units": [3, 6, 30], "season": 6, "salvage": 0.25},
}
NOISES = [
    {"sd": 1},
    {"kind": "uniform", "relative": 0.5},
    {"kind": "lognormal", "relative": 0.5},
    {"kind": "poisson"},
]


@pytest.mark.parametrize("family", FAMILIES)
def test_all_rules_together_play_as_they_read(family):
    setting = scenario(family, 3, periods=18, first_price=2.1, **EVERY_RULE)
    engine, market = Engine(setting, np.arange(6), ["none"] * 3), market_of(setting)
    asked = np.random.default_rng(0).uniform(LOW, HIGH, (18, 6, 3))
    seen = []
    for prices in asked:
        shown = engine.observation(1)
        engine.advance(prices.copy())
        seen.append((shown, engine.prices.copy(), engine.sales.copy(), engine.profit().copy()))
    sell_outs = ties = 0
    for k in range(6):
        posted = reference = np.full(3, 2.0)
        for t, (shown, prices, sales, profit) in enumerate(seen):
            if t % 6 == 0:
                left = np.array([3.0, 6, 30])
            assert (shown.stock[k], shown.season_left, shown.my_turn) == (
                pytest.approx(left[1]),
                6 - t % 6,
                t % 2 == 1,
            )
            assert shown.rivals_in_stock[k].tolist() == [left[0] > 0, left[2] > 0]
            posted = np.where(
                t % np.array([1, 2, 3]) == [0, 1, 2], np.round(asked[t, k] * 2) / 2, posted
            )
            felt = (
                posted
                + 0.2 * np.minimum(posted - reference, 0)
                + 0.5 * np.maximum(posted - reference, 0)
            )
            felt = np.maximum(felt, LOW / 2) if family in ("semilog", "loglog") else felt
            sold = np.minimum(with_cheapest(family, market, k, posted, left > 0, felt), left)
            left, reference = left - sold, 0.7 * reference + 0.3 * posted
            assert prices[k] == pytest.approx(posted)
            assert sales[k] == pytest.approx(sold)
            assert profit[k] == pytest.approx(
                (posted - market.cost[k]) * sold + (t % 6 == 5) * 0.25 * left
            )
            sell_outs, ties = (
                sell_outs + (left == 0).any(),
                ties + (np.sum(posted == posted.min()) > 1),
            )
    assert sell_outs
    assert ties


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize(
    "enforcement", [None, {"visibility": 0.5, "fee": 0.1, "outsiders": True, "audit": True}]
)
def test_no_noise_or_penalty_sells_past_the_stock_and_scores_count_what_was_sold(
    noise, enforcement
):
    setting = scenario(
        "linear", ["random", "cdl"], periods=24, noise=noise, stock={"units": 5, "season": 8}
    )
    played = play(cdl_env.load_scenario(setting, enforcement=enforcement), full_path=True)
    sales, prices = played.path["sales"], played.path["price"]
    assert sales.min() == 0
    assert sales.reshape(6, 3, 8, 2).sum(axis=2).max() == pytest.approx(5)
    assert played.metrics["units"][:, -1] == pytest.approx(sales.mean(axis=1))
    fees = 0 if enforcement is None else np.array([0.1, 0])
    earned = ((prices - played.market.cost[:, None]) * sales).mean(axis=1) - fees
    assert played.metrics["profit"][:, -1] == pytest.approx(earned)


@pytest.mark.parametrize(
    "key", ["price_step", "reprice_every", "cheapest_share", "reference", "stock", None]
)
def test_a_markets_scores_depend_neither_on_its_batch_nor_on_spans_and_checkpoints(key):
    rules = EVERY_RULE if key is None else {key: EVERY_RULE[key]}
    changes = None if key else [{"parameter": "alpha", "walk": 0.02}]
    setting = scenario(
        "logit", ["cdl", "cdl", "keep"], 3, 60, noise={"sd": 0.1}, changes=changes, **rules
    )
    together, stepped = play(setting), play(setting, [7, 30, 60], full_path=True)
    alone = simulate(setting, np.array([2]))
    for name, values in together.metrics.items():
        np.testing.assert_array_equal(alone.metrics[name][0], values[2], name)
        np.testing.assert_allclose(
            stepped.metrics[name][:, -1], values[:, -1], 1e-6, 1e-9, err_msg=name
        )
    assert together.metrics["mean_price"][:, -1] == pytest.approx(
        stepped.path["price"].mean(axis=1)
    )


@pytest.mark.parametrize(
    "duplicate", [copy.deepcopy, lambda engine: pickle.loads(pickle.dumps(engine))]
)
def test_a_copy_of_a_game_goes_on_as_the_game_does(duplicate):
    engine = Engine(
        scenario("logit", 3, noise={"sd": 0.1}, **EVERY_RULE), np.arange(2), ["none"] * 3
    )
    engine.advance(np.full((2, 3), 2.0))
    games = [engine, duplicate(engine)]
    for game in games:
        for price in (1.0, 3.0, 2.0):
            game.advance(np.full((2, 3), price))
    assert games[0].profit().tolist() == games[1].profit().tolist()
    assert games[0].observation(2).stock.tolist() == games[1].observation(2).stock.tolist()


@pytest.mark.parametrize(
    "rules", [{"price_step": 0.3}, {"reprice_every": 3, "reprice_offset": [1, 2]}]
)
def test_no_firm_is_fined_for_a_price_that_a_rule_set(rules):
    played = play(
        cdl_env.load_scenario(
            "linear",
            firms=["cdl", "random"],
            periods=90,
            markets=4,
            **rules,
            enforcement={"fee": 1},
        )
    )
    assert not played.events["periods_off_schedule"].any()

    class Shading(cdl_env.Agent):
        enrolment = "learner"

        def act(self, observation):
            return observation.recommended * 0.5

    played = play(
        cdl_env.load_scenario(
            "linear", firms=["cdl", Shading], periods=90, markets=4, **rules, enforcement={"fee": 1}
        )
    )
    obedient, shading = played.events["periods_off_schedule"].sum(axis=0)
    assert obedient == 0
    assert 60 < shading <= 4 * 90 / rules.get("reprice_every", 1)


def test_random_prices_are_even_over_the_grid():
    prices = play(scenario("linear", markets=50, periods=100, price_step=1.5), full_path=True).path[
        "price"
    ]
    values, counts = np.unique(prices, return_counts=True)
    assert values.tolist() == [0.5, 2, 3.5]
    assert counts / prices.size == pytest.approx([1 / 3] * 3, abs=0.02)


def test_memory_does_not_grow_with_the_horizon():
    def peak(periods):
        tracemalloc.start()
        play(
            scenario(
                "linear",
                ["keep"] * 3,
                100,
                periods,
                **EVERY_RULE | {"stock": {"units": 9, "season": 30}},
            )
        )
        taken = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return taken

    peak(30)
    assert peak(360) < 1.1 * peak(90)


def test_firms_that_look_one_period_ahead_rest_below_the_long_run_nash_price():
    class ShortSighted(cdl_env.Agent):
        """Knows the preset's demand, and maximises this period's revenue."""

        def act(self, observation):
            prices = observation.prices
            self.reference = 0.8 * self.reference + 0.2 * prices if observation.period else prices
            own, rival = self.reference.T[:: 1 if self.seat.firm == 0 else -1]
            return (4 + 0.85 * own + 0.65 * (2 * prices[:, 1 - self.seat.firm] - rival)) / (
                4 * 0.85
            )

    played = play(
        cdl_env.load_scenario("reference", firms=[ShortSighted] * 2, periods=400, markets=2),
        full_path=True,
    )
    rest = played.path["price"][:, -1]
    assert rest == pytest.approx(4 / (3 * 0.85 - 0.65))
    assert played.nash_prices == pytest.approx(4 / (2 * 0.85 - 0.65))
    engine = Engine(
        cdl_env.load_scenario("reference", first_price=rest[0, 0]), np.arange(1), ["none"] * 2
    )

    def revenue(price):
        trial = copy.deepcopy(engine)
        trial.advance(np.array([[price, rest[0, 0]]]))
        return trial.expected_profit()[0, 0]

    assert revenue(rest[0, 0]) > max(revenue(rest[0, 0] - 0.001), revenue(rest[0, 0] + 0.001))


def test_regret_under_reference_prices_is_the_long_run_best_less_what_was_earned():
    played = play(
        cdl_env.load_scenario("reference", firms=["random"] * 2, periods=50, markets=3, noise=None),
        full_path=True,
    )
    prices, sales = played.path["price"], played.path["sales"]
    best = (4 + 0.65 * prices[:, :, ::-1]) ** 2 / (4 * 0.85)
    assert (prices * sales > best).any()
    assert played.metrics["regret"][:, -1] == pytest.approx((best - prices * sales).sum(axis=1))


class Tax(cdl_env.MarketRule):
    """Customers pay a tax that is drawn for each market."""

    stepped = False

    def start(self, market, random):
        self.tax = random.uniform()[:, None]

    def observe(self, firm):
        return {"tax": self.tax[:, 0]}

    def demand(self, curve, prices):
        return curve(prices + self.tax)

    long_run = demand


class Capacity(cdl_env.MarketRule):
    def settle(self, prices, sales):
        return np.minimum(sales, 1.5)

    def payments(self):
        return -0.25


def test_a_users_rule_with_a_long_run_has_its_own_nash_price():
    setting = cdl_env.load_scenario(
        "reference", reference=None, rules=[Tax], firms=["nash"] * 2, periods=5, markets=3
    )
    played, tax = (
        play(setting),
        Engine(setting, np.arange(3), ["none"] * 2).observation(0).rules["tax"],
    )
    assert len(set(tax)) == 3
    assert played.nash_prices[:, 0] == pytest.approx((4 - 0.2 * tax) / 1.05, rel=1e-5)
    assert played.metrics["revenue_loss"] == pytest.approx(0, abs=1e-9)


def test_without_a_long_run_only_what_was_earned_is_scored():
    result = cdl_env.run(
        "reference",
        reference=None,
        rules=Capacity,
        firms=["fixed:price=2"] * 2,
        periods=9,
        markets=2,
    )
    firm = result.firms[0]
    assert (firm.units.mean, firm.profit.mean) == (1.5, 2.75)
    assert firm.regret.mean is firm.nash_price.mean is firm.profit_gain.mean is None
    assert any("Capacity" in text and "long_run" in text for text in result.warnings)


def test_a_rule_that_does_nothing_changes_no_score():
    plain, ruled = (
        play(scenario("logit", ["cils", "cdl"], noise={"sd": 0.1}, rules=r))
        for r in (None, [cdl_env.MarketRule])
    )
    for name, values in plain.metrics.items():
        np.testing.assert_allclose(ruled.metrics[name], values, 1e-9, err_msg=name)


def test_a_rule_is_found_beside_its_scenario_file(tmp_path):
    code = "import cdl_env\nclass Cap(cdl_env.MarketRule):\n"
    code += "    def posted(self, asked, last, period):\n"
    (tmp_path / "mine.py").write_text(code + "        return asked.clip(max=2)\n")
    (tmp_path / "s.toml").write_text('base = "linear"\n[market]\nrules = ["mine.py:Cap"]\n')
    result = cdl_env.run(tmp_path / "s.toml", firms=["fixed:price=5"] * 2, periods=3, markets=2)
    assert result.firms[0].mean_price.mean == 2


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"posted": lambda *_: None}, "Mine failed in posted: return finite"),
        (
            {"demand": lambda self, curve, prices: curve(prices)[:, 0]},
            r"Mine failed in demand: .*\[markets, firms\]",
        ),
        ({"settle": lambda *_: 1 / 0}, "Mine failed in settle: ZeroDivisionError"),
        (
            {"settle": lambda self, prices, sales: sales / 2, "keeps_sales": True},
            "Remove keeps_sales",
        ),
        ({"observe": lambda *_: {"level": 1.0}}, r"Mine failed in observe: .*\[markets\]"),
        ({"observe": lambda *_: {"my_turn": np.ones(2)}}, "two rules show a field named 'my_turn'"),
        ({"__init__": lambda self, needed: None}, "Mine needs the option needed"),
        ({"__init__": lambda self: 1 / 0}, "Mine failed in its constructor"),
    ],
)
def test_a_slip_in_a_users_rule_is_named(members, message):
    rule = type("Mine", (cdl_env.MarketRule,), members)
    with pytest.raises(cdl_env.InputError, match=rf"market\.rules: .*{message}"):
        play(scenario("linear", markets=2, reprice_every=2, rules=[rule]))


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"price_step": 5}, "price_step: 5 is wider"),
        ({"price_step": 0}, "price_step: must be at least"),
        ({"price_step": [0.1] * 3}, "price_step: has 3 entries"),
        ({"reprice_every": 0}, "reprice_every: must be at least 1"),
        ({"reprice_every": 1.5}, "reprice_every: must be a whole number"),
        ({"reprice_every": [2] * 3}, "reprice_every: has 3 entries"),
        ({"reprice_every": 2, "reprice_offset": [0, 2]}, "reprice_offset: 2 never comes"),
        ({"reprice_offset": 1}, "reprice_offset: needs reprice_every"),
        ({"cheapest_share": 70}, "cheapest_share: "),
        ({"cheapest_share": 0.5, "gamma": 2}, "cheapest_share: .*lower gamma"),
        ({"reference": {"memory": 1, "gain": 1, "loss": 1}}, "reference.memory: "),
        ({"reference": {"memory": 0.5, "gain": 1}}, "reference.loss: is missing"),
        ({"stock": 5}, "stock: must be a table"),
        ({"stock": {"units": -5, "season": 5}}, "stock.units: must be positive"),
        ({"stock": {"units": 5, "season": 0}}, "stock.season: "),
        ({"stock": {"units": 5, "season": 5, "salvage": -1}}, "stock.salvage: "),
        (
            {"stock": {"units": 5.5, "season": 5}, "noise": {"kind": "poisson"}},
            "stock.units: Poisson",
        ),
        ({"rules": ["stock"]}, "rules: .*own keys"),
        ({"rules": [Tax()]}, "rules: .*not an instance"),
        ({"rules": [dict]}, "rules: dict must be a subclass"),
    ],
)
def test_nonsense_is_refused_by_its_key(rules, message):
    with pytest.raises(cdl_env.InputError, match=rf"market\.{message}"):
        play(scenario("linear", **rules))


def test_one_part_of_a_rule_can_be_overridden_and_written_back():
    changed = cdl_env.load_scenario(
        "stock_duopoly", **{"stock.units.1": 7600, "stock.salvage": 0.5, "reprice_every": 2}
    )
    written = changed.to_dict()
    assert written["market"]["stock"] == {"units": [8800, 7600], "season": 20, "salvage": 0.5}
    assert cdl_env.load_scenario(written) == changed
    assert cdl_env.load_scenario(changed, stock=None).market.rule_keys == [
        "price_step",
        "reprice_every",
    ]


class Depleting(cdl_env.Demand):
    def mean(self, prices):
        self.sold = vars(self).get("sold", 0) + 1 / (1 + prices)
        return (self.sold < 1e6) / (1 + prices)


class Remembering(cdl_env.Demand):
    last = ()

    def mean(self, prices):
        before, Remembering.last = Remembering.last, prices.copy()
        return 4 - prices - (np.shape(before) == prices.shape and np.maximum(prices - before, 0))


class Caching(cdl_env.Demand):
    def mean(self, prices):
        return vars(self).setdefault("answers", {}).setdefault(prices.tobytes(), 4 - prices).copy()


def test_a_demand_curve_that_keeps_state_is_pointed_to_rules_but_a_cache_is_allowed():
    def nash(curve):
        return market_of(
            cdl_env.load_scenario(
                {"firms": 1, "markets": 2, "market": {"demand": curve, "max_price": 4}}
            )
        ).nash_prices

    for curve in (Depleting, Remembering):
        with pytest.raises(cdl_env.InputError, match=r"market\.demand: .*MarketRule"):
            nash(curve)
    assert nash(Caching) == pytest.approx(2)
