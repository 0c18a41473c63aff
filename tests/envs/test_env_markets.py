"""Every environment on markets in real units and on demand that moves, and under mechanisms with
secrets.
"""

import gymnasium
import numpy as np
import pytest

import cdl_env
from cdl_env.policies.wrappers import env_setup

ID = "cdl_env/Pricing-v0"
SHOP = {
    "price": [2.5, 40],
    "units": [900, 1500],
    "elasticity": -2.5,
    "cost": [1.5, 24],
    "diversion": 0.01,
}
CHANGES = [
    {"parameter": "alpha", "season": {"period": 5, "amplitude": 0.2}},
    {"parameter": "beta", "walk": 0.02, "firms": [1]},
    {"parameter": "size", "step": {"at": 4, "factor": 3}},
]
LINEAR = {"alpha": 4, "beta": 1, "gamma": 0.5, "max_price": 6}
MARKETS = {
    "business": SHOP | {"demand": "loglog", "noise": {"kind": "lognormal", "relative": [0.5, 2]}},
    "size": {
        "demand": "logit",
        "alpha": 3,
        "beta": 1,
        "max_price": 9,
        "size": 2e4,
        "noise": {"kind": "poisson"},
    },
    "loglog": {
        "demand": "loglog",
        "alpha": 9,
        "beta": 3,
        "gamma": 0.5,
        "cost": 1,
        "min_price": 1,
        "max_price": 4,
    },
    "samples": LINEAR
    | {
        "cost": {"samples": [0, [1, 2]]},
        "max_price": {"samples": [5, [6, 9]]},
        "first_price": 3,
        "floor": True,
    },
    "changes": LINEAR | {"changes": CHANGES, "noise": {"sd": 0.1}},
}
KNOWN = LINEAR | {"noise": {"sd": 0}}


class Played:
    """Any of the environments, as firm 0 meets it when it posts ``action`` and its rival the middle
    of its range.
    """

    def __init__(self, form, scenario, **options):
        self.form = form
        if form == "parallel":
            self.env = cdl_env.parallel_env(
                scenario, firms=["cdl", "fixed"], scaled=True, **options
            )
            self.space = self.env.observation_space("firm_0")
        elif form == "single":
            self.env = gymnasium.make(
                ID, scenario=scenario, rivals="fixed", enrolled=True, **options
            )
            self.space = self.env.observation_space
        else:
            self.env = gymnasium.make_vec(
                ID, 2, scenario=scenario, rivals="fixed", enrolled=True, **options
            )
            self.space = self.env.single_observation_space

    def episode(self, actions):
        yield self._own(self.env.reset(seed=0)[0]), 0.0
        for action in actions:
            given = {
                "parallel": {"firm_0": action, "firm_1": 0},
                "single": action,
                "vector": [action] * 2,
            }
            seen, reward, *_ = self.env.step(given[self.form])
            yield self._own(seen), self._own(reward)

    def _own(self, values):
        return (
            values if self.form == "single" else values["firm_0" if self.form == "parallel" else 0]
        )


@pytest.mark.parametrize("form", ["parallel", "single", "vector"])
@pytest.mark.parametrize("name", MARKETS)
def test_observations_lie_in_their_space_and_rewards_are_of_a_usable_size(name, form):
    played = Played(form, {"firms": 2, "market": MARKETS[name]}, history=2)
    steps = list(played.episode(np.linspace(-1, 1, 12)))
    assert all(seen in played.space for seen, _ in steps)
    assert 0.01 < np.mean([abs(reward) for _, reward in steps]) < 10


@pytest.mark.parametrize(
    ("name", "mechanism"), [*((name, "cdl") for name in MARKETS), ("changes", "robust")]
)
def test_stepping_gives_the_harness_path(name, mechanism):
    scenario = {
        "firms": 2,
        "market": MARKETS[name],
        "periods": 30,
        "platform": {"mechanism": mechanism},
    }
    path = cdl_env.run(scenario, markets=2, seed=3, full_path=True, workers=1).tables["path"]
    expected = path["sales"].to_numpy().reshape(2, 30, 2)
    envs, both = (
        gymnasium.make_vec(ID, 2, scenario=scenario, enrolled=True, scaled=False),
        cdl_env.parallel_env(scenario),
    )
    info, infos = envs.reset(seed=3)[1], both.reset(seed=3)[1]
    for period in range(30):
        info = envs.step(info["recommended_price"])[4]
        seen, *_, infos = both.step(
            {firm: told["recommended_price"] for firm, told in infos.items()}
        )
        assert seen["firm_1"] in both.observation_space("firm_1")
        np.testing.assert_allclose(info["sales"], expected[:, period, 0], rtol=1e-6)
        np.testing.assert_allclose(
            [told["sales"] for told in infos.values()], expected[0, period], rtol=1e-6
        )


def test_the_usual_sales_scale_is_the_nearest_power_of_ten_in_real_units_only():
    def scale(market, **options):
        return env_setup(
            gymnasium.make(ID, scenario={"firms": 2, "market": market}, **options)
        ).interface.sales_scale

    assert scale(SHOP) == scale(SHOP, seed=5) == 1000
    assert scale(KNOWN | {"size": 0.003}) == 0.01  # Nash sales are 8/3 times the size
    assert scale(SHOP, sales_scale=7) == 7
    assert scale(KNOWN | {"alpha": 4000}) == 1


def test_an_episode_opens_at_the_first_prices():
    _, infos = cdl_env.parallel_env({"firms": 2, "market": SHOP}).reset()
    assert [(info["price"], info["recommended_price"]) for info in infos.values()] == [
        (2.5, 2.5),
        (40, 40),
    ]


@pytest.mark.parametrize("form", ["parallel", "single", "vector"])
@pytest.mark.parametrize("parameter", ["alpha", "size"])
def test_nothing_tells_of_a_change_before_it_shows_in_sales(parameter, form):
    market = LINEAR | {"size": 200, "noise": {"relative": 0.1}}
    step = {"parameter": parameter, "step": {"at": 5, "factor": 100}}
    still, moving = (
        Played(form, {"firms": 2, "market": market | more}) for more in ({}, {"changes": [step]})
    )
    assert still.space == moving.space
    before, after = (list(played.episode([0.1] * 6)) for played in (still, moving))
    np.testing.assert_equal(before[:6], after[:6])
    assert np.flatnonzero(before[6][0] != after[6][0]).tolist() == [1]  # its sales


def test_infos_and_frames_follow_the_market_period_by_period():
    season = {"parameter": "alpha", "season": {"period": 4, "amplitude": 0.5}}
    env = cdl_env.parallel_env(
        {"firms": 2, "market": KNOWN | {"changes": [season]}}, render_mode="ansi", periods=5
    )
    env.reset(seed=0)
    for alpha in (4, 6, 4, 2, 4):
        infos = env.step({"firm_0": 2, "firm_1": 2})[4]
        assert infos["firm_0"]["sales"] == pytest.approx(alpha - 1)
        assert float(env.render().splitlines()[2].split()[2]) == pytest.approx(
            alpha / 1.5, rel=1e-4
        )


def test_a_fixed_market_takes_a_new_walk_in_each_episode():
    market = KNOWN | {"changes": [{"parameter": "alpha", "walk": 0.03}]}
    envs, sales = (
        gymnasium.make_vec(
            ID, 2, scenario={"firms": 2, "market": market}, rivals="fixed", fixed_market=True
        ),
        set(),
    )
    for seed in (0, None):
        envs.reset(seed=seed)
        sales |= {*[envs.step([0, 0]) for _ in range(2)][1][4]["sales"]}
    assert len(sales) == 4


def test_names_choose_seats_and_label_frames_and_agent_ids_stay():
    named = {"firms": 2, "market": SHOP, "names": ["Tea, loose", "$Gin_$"]}
    env = gymnasium.make(ID, scenario=named, seat="$Gin_$", render_mode="rgb_array")
    assert env.reset()[1]["price"] == 40
    assert env.render().shape == (400, 640, 3)
    assert env_setup(
        gymnasium.make_vec(ID, 2, scenario=named, seat="Tea, loose", rivals=["keep"])
    ).seats == [0]
    both = cdl_env.parallel_env(named, render_mode="ansi")
    assert list(both.reset()[0]) == ["firm_0", "firm_1"]
    assert both.render().splitlines()[2].startswith("Tea, loose")
    with pytest.raises(
        cdl_env.InputError, match=r"seat: no firm is named 'tea loose'. Did you mean 'Tea, loose'"
    ):
        gymnasium.make(ID, scenario=named, seat="tea loose")


@pytest.mark.parametrize("mechanism", ["cdl", "none"])
def test_a_mechanism_named_as_a_rival_plays_as_in_the_harness(mechanism):
    options = {"periods": 40, "mechanism": mechanism}
    run = cdl_env.run(
        firms=["fixed:price=2", "adaptive"], markets=1, seed=3, full_path=True, workers=1, **options
    )
    expected = run.tables["path"]["price"].to_numpy()[1::2]
    env = gymnasium.make(ID, rivals="adaptive", scaled=False, **options)
    both = cdl_env.parallel_env(firms=["fixed", "adaptive"], **options)
    env.reset(seed=3)
    infos = both.reset(seed=3)[1]
    for price in expected:
        assert env.step([2])[0][11] == pytest.approx(price)
        assert infos["firm_1"]["recommended_price"] == pytest.approx(price)
        infos = both.step({"firm_0": 2, "firm_1": price})[4]
    assert [env_setup(both, seat).enrolment for seat in (0, 1)] == ["none", "learner"]


class Secretive(cdl_env.Platform):
    """From the third period on, all that it plans for firm 1 depends on ``secret``."""

    def __init__(self, *market, secret: int = 0, tells_all: bool = False):
        self.secret, self.tells_all = secret, tells_all
        super().__init__(*market)

    def plan_stage(self, stage):
        return 2, 1, [0.5, -9 if stage and self.secret else 0.5]

    def set_prices(self, interval):
        changed = self.secret and hasattr(self, "signal") and (self.signal.stage or not interval)
        return np.tile([2.0 + interval, 4.0 + changed], (len(self.base_prices), 1)), np.array(
            [True, bool(changed)]
        )

    def tell(self, firm, last_prices):
        return self.signal if self.tells_all else self.signal.only_for(firm, last_prices)


def shown_to_firm_0(form, enrolled, **options):
    """All that firm 0 can be given just before the third period, the first in which the secret
    moves a price.
    """
    options = {
        "mechanism": cdl_env.Firm(Secretive, **options),
        "history": 2,
        "render_mode": "ansi",
        "seed": 0,
    }
    if form in ("parallel", "turns"):
        options["firms"] = ["cdl" if enrolled else "fixed", "cdl"]
    if form == "parallel":
        env = cdl_env.parallel_env(**options)
        env.reset()
        step = [env.step({"firm_0": 1, "firm_1": 4}) for _ in range(2)][1]
        assert step[0]["firm_1"] in env.observation_space("firm_1")
        return [part["firm_0"] for part in step], env.state(), env.render()
    if form == "turns":
        env = cdl_env.env(**options)
        env.reset()
        for price in (1, 4, 1, 4):
            env.step(price)
        return env.last(), env.state(), env.render()
    envs = gymnasium.make_vec(ID, 1, vectorization_mode=form, enrolled=enrolled, **options)
    envs.reset()
    return [envs.step(np.zeros((1, 1))) for _ in range(2)], envs.render()


@pytest.mark.parametrize("enrolled", [False, True])
@pytest.mark.parametrize("form", ["parallel", "turns", "sync", "vector_entry_point"])
def test_nothing_that_a_firm_is_given_depends_on_a_rivals_secret(form, enrolled):
    np.testing.assert_equal(*(shown_to_firm_0(form, enrolled, secret=secret) for secret in (0, 1)))
    with pytest.raises(AssertionError):  # the same comparison does see a secret that is told
        np.testing.assert_equal(
            *(shown_to_firm_0(form, enrolled, secret=secret, tells_all=True) for secret in (0, 1))
        )


def test_each_row_of_a_vec_env_holds_only_its_own_seats_plan():
    pytest.importorskip("stable_baselines3")
    from cdl_env.training import PricingVecEnv

    def rows(secret):
        mechanism = cdl_env.Firm(Secretive, secret=secret)
        env = PricingVecEnv(
            {"firms": 2, "market": MARKETS["changes"]},
            1,
            seats="all",
            enrolled=True,
            mechanism=mechanism,
            seed=0,
        )
        env.reset()
        seen, _, _, infos = [env.step(np.zeros((2, 1))) for _ in range(2)][1]
        return [(vector.tolist(), info) for vector, info in zip(seen, infos, strict=True)]

    assert [one == other for one, other in zip(rows(0), rows(1), strict=True)] == [True, False]


@pytest.mark.parametrize(
    "noise", [{"sd": {"uniform": [0.01, 2]}}, {"relative": {"uniform": [0.01, 0.5]}}]
)
def test_a_fixed_market_keeps_the_size_of_its_noise_and_draws_new_shocks(noise):
    envs = gymnasium.make_vec(ID, 4, rivals="fixed", fixed_market=True, noise=noise, periods=400)
    sales = []
    for seed in (0, 1):
        envs.reset(seed=seed)
        sales.append([envs.step(np.zeros(4))[4]["sales"] for _ in range(400)])
    sales = np.hstack(sales)
    assert sales.std(axis=0) == pytest.approx(np.full(8, sales.std()), rel=0.15)
    assert len(set(sales[0])) == 8
