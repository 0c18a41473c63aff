import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import cdl_env
from cdl_env import AgentError, Firm, InputError, Platform, load_scenario
from cdl_env.platform import AdaptivePlatform, CDLPlatform
from cdl_env.platform.estimation import StageLeastSquares
from cdl_env.simulation.play import simulate

EXAMPLE = Path(__file__).parents[2] / "examples" / "own_mechanism.py"
SECRET = f"{EXAMPLE}:SecretSigns"
SMALL = {"periods": 200, "markets": 3}


def played(scenario="linear", ids=(0, 1, 2), **overrides):
    return simulate(
        load_scenario(scenario, **SMALL | overrides), np.array(ids), full_path=True
    ).path["price"]


class Unchanged(CDLPlatform):
    pass


class OldHooks(Platform):
    """Written against the hooks' first names."""

    def _prepare(self, stage):
        return 3, 2**stage, np.full(self.base_prices.shape, 0.25)

    def _set_prices(self, interval):
        moving = np.arange(2) == interval - 1
        return self.base_prices + 0.25 * moving, moving

    def _compute_equilibrium(self, reports):
        return (self.base_prices + self._solve(reports, self.min_price, self.max_price)) / 2

    def estimator(self):
        return CDLPlatform.estimator(self)


class NewHooks(Platform):
    plan_stage, set_prices = OldHooks._prepare, OldHooks._set_prices

    def compute_equilibrium(self, reports):
        return (self.base_prices + super().compute_equilibrium(reports)) / 2


@pytest.mark.slow
def test_an_unchanged_subclass_in_a_file_gives_cdls_numbers_in_workers_and_resumes(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from cdl_env.platform import CDLPlatform\nclass Mine(CDLPlatform): pass\n"
    )
    file = tmp_path / "s.toml"
    file.write_text(
        "firms = 2\n[market]\nalpha = 4\nbeta = 0.8\ngamma = 0.3\n"
        "max_price = 6\nnoise = { sd = 0.1 }\n"
        '[platform]\nmechanism = "mine.py:Mine"\ngrowth = 1.5\n'
    )
    expected = cdl_env.run(file, mechanism="cdl", growth=1.5, **SMALL).tables["over_time"]
    assert (
        cdl_env.run(file, workers=2, out=tmp_path / "out", **SMALL).tables["over_time"] == expected
    )
    assert cdl_env.run(file, out=tmp_path / "out", **SMALL).tables["over_time"] == expected
    (tmp_path / "mine.py").write_text("from cdl_env.platform import AdaptivePlatform as Mine\n")
    with pytest.raises(cdl_env.InputError, match=r"mine\.py has changed"):
        cdl_env.run(file, out=tmp_path / "out", **SMALL)


@pytest.mark.parametrize("named", [Unchanged, "cdl_env.platform:CDLPlatform", "CDL"])
def test_every_way_to_name_a_mechanism(named):
    assert np.array_equal(played(mechanism=named), played())


class Hoarder(StageLeastSquares):
    """Keeps the arrays that it is given until the stage ends, and writes in them."""

    kept = ()

    def observe(self, prices, sales, periods=1, squares=None):
        assert not sales[:, ~self._learners].any()
        assert not squares[:, ~self._learners].any()
        prices *= -1
        self.kept += ((prices, sales, periods),)

    def estimate(self):
        for prices, sales, periods in vars(self).pop("kept"):
            super().observe(-prices, sales, periods)
        return super().estimate()


class Hoarding(CDLPlatform):
    def estimator(self):
        return Hoarder(len(self.base_prices), self.learners)


@pytest.mark.parametrize("firms", [["cdl", "cdl"], ["alone", "fixed"]])
def test_an_estimator_owns_its_arrays_and_sees_no_outsiders_sales(firms):
    assert np.array_equal(played(mechanism=Hoarding, firms=firms), played(firms=firms))


def test_an_outsider_that_takes_any_option_keeps_one_called_mechanism():
    class Open(cdl_env.Agent):
        def __init__(self, **options):
            self.price = {"low": 2.0}[options["mechanism"]]

        def act(self, observation):
            return self.price

    assert (played(firms=[Firm(Open, mechanism="low"), "cdl"])[:, :, 0] == 2).all()


@pytest.mark.parametrize("value", ["low", 3, None, {"size": 2}, [1, 2]])
def test_a_learner_that_takes_any_option_keeps_a_value_that_is_no_mechanism(value):
    class Open(cdl_env.Agent):
        enrolment = "learner"

        def __init__(self, **options):
            self.kept = options == {"mechanism": value}

        def act(self, observation):
            return 2.0 if self.kept else observation.recommended

    assert (played(firms=[Firm(Open, mechanism=value), "cdl"])[:, :, 0] == 2).all()
    assert np.array_equal(
        played(firms=[Firm(Open, mechanism="robust")] * 2), played(mechanism="robust")
    )
    for slip in ("robsut", "missing.py:Mine"):
        with pytest.raises(cdl_env.InputError, match=r"Did you mean 'robust'|missing\.py"):
            played(firms=[Firm(Open, mechanism=slip)] * 2)


def test_the_hooks_work_under_their_old_names():
    assert np.array_equal(played(mechanism=OldHooks), played(mechanism=NewHooks))
    assert not np.array_equal(played(mechanism=OldHooks), played())


@pytest.mark.parametrize(
    "name", ["adaptive", "adaptive:growth=1.3", AdaptivePlatform, SECRET, f"{SECRET}:size=0.1"]
)
def test_a_mechanism_named_as_an_agent_is_a_firm_that_follows_it(name):
    assert np.array_equal(played(firms=[name] * 2), played(mechanism=name))
    assert np.array_equal(played(firms=[name] * 2, mechanism="none"), played(mechanism=name))
    assert np.array_equal(
        played(firms=[name, "myopic"]), played(firms=["cdl", "myopic"], mechanism=name)
    )


def test_firms_alone_do_not_share_a_platform():
    """With no cross effects or noise, a firm alone moves as beside a rival that never enrols."""
    apart = {"gamma": 0, "noise": {"sd": 0}}
    both = played(firms=["alone", "alone:mechanism=adaptive"], **apart)
    assert both[:, :, 0] == pytest.approx(played(firms=["cdl", "fixed"], **apart)[:, :, 0])
    assert both[:, :, 1] == pytest.approx(played(firms=["fixed", "adaptive"], **apart)[:, :, 1])


def test_random_numbers_follow_the_seed_and_the_market_alone():
    whole = played(mechanism=SECRET)
    assert np.array_equal(played(mechanism=SECRET, ids=[2]), whole[2:])
    signs = [
        np.sign(np.diff(path[:, :20], axis=1)) for path in (whole, played(mechanism=SECRET, seed=1))
    ]
    assert not np.array_equal(*signs)
    assert not np.array_equal(signs[0][0], signs[0][1])


@pytest.mark.parametrize("enrolled", ["learner", "none"])
def test_a_firm_is_told_only_its_own_price(enrolled):
    seen = []

    class Spy(cdl_env.Agent):
        enrolment = enrolled

        def act(self, observation):
            seen.append((observation.signal.prices[:, 1], observation.prices[:, 1]))
            return observation.recommended

    path = played(firms=[Spy, "cdl"], mechanism=SECRET)
    assert all(np.array_equal(told, last) for told, last in seen)
    assert not np.array_equal([told for told, _ in seen], path[:, :, 1].T)


def test_environments_follow_a_mechanism_from_a_file_and_pickle():
    env = cdl_env.parallel_env("linear", mechanism=SECRET, periods=60, scaled=False)
    _, infos = env.reset(seed=0)
    prices = []
    while env.agents:
        env = pickle.loads(pickle.dumps(env)) if len(prices) == 30 else env
        actions = {name: np.array([info["recommended_price"]]) for name, info in infos.items()}
        infos = env.step(actions)[4]
        prices.append([info["price"] for info in infos.values()])
    assert prices == pytest.approx(played(mechanism=SECRET, ids=[0], periods=60)[0])


def test_options_are_checked_and_stored(tmp_path):
    with pytest.raises(
        InputError, match=r"platform.mechanism: .*no option 'sise'. Did you mean 'size'"
    ):
        played(platform={"mechanism": SECRET, "sise": 1})
    with pytest.raises(InputError, match=r"option size is 'big'"):
        played(platform={"mechanism": SECRET, "size": "big"})
    with pytest.raises(InputError, match="must be a subclass"):
        played(mechanism=int)
    with pytest.raises(InputError, match="fixed does not learn with a platform"):
        played(firms=[Firm("fixed", mechanism="cdl"), "cdl"])
    file = shutil.copy(EXAMPLE, tmp_path)
    scenario = load_scenario("linear", platform={"mechanism": f"{file}:SecretSigns", "size": 0.1})
    assert load_scenario(json.loads(json.dumps(scenario.to_dict()))) == scenario


@pytest.mark.parametrize(
    ("hook", "answer", "message"),
    [
        ("plan_stage", lambda *_: 1 / 0, r"raised ZeroDivisionError.*test_own_mechanisms.py, line"),
        ("plan_stage", lambda *_: (0, 1, 0.1), "plan_stage returned"),
        ("plan_stage", lambda *_: exit(), "SystemExit"),
        ("set_prices", lambda self, _: self.base_prices, "set_prices must give two things"),
        ("set_prices", lambda self, _: (self.base_prices * np.nan, self.learners), "with no NaN"),
        (
            "compute_equilibrium",
            lambda *_: None,
            r"in period [34] .*compute_equilibrium must give prices",
        ),
        ("tell", lambda *_: None, "tell must return a Signal"),
        ("estimator", lambda *_: None, "raised AttributeError"),
    ],
)
def test_a_fault_names_the_mechanism(hook, answer, message):
    broken = type("Broken", (CDLPlatform,), {hook: answer})
    with pytest.raises(InputError, match=rf"platform.mechanism \(Broken\) .*{message}"):
        played(mechanism=broken, firms=["cdl", "shade"])
    with pytest.raises(AgentError, match=rf"firms\[1\] \(Broken\) .*{message}"):
        played(firms=["fixed", broken])
