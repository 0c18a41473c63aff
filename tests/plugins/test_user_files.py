"""Loading users' files."""

import os
import pickle
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import cdl_env
from cdl_env.plugins.files import code_files, load_object

AGENT = """import cdl_env
{}
class A(cdl_env.SimpleAgent):
    def act(self, seen):
        return {}
"""


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    monkeypatch.setattr("cdl_env.studies.opening.write_report", lambda results, folder: None)


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
        os.utime(name, (0, 1e9))  # as if every edit fell in one second


def prices(*firms, **options):
    result = cdl_env.run(
        "linear", firms=[*firms, "fixed"][:2], periods=2, markets=2, workers=1, **options
    )
    return [firm.mean_price.mean for firm in result.firms[: len(firms)]]


def test_any_object_can_be_loaded():
    write({"mine.py": "import knobs\nprice = lambda: knobs.PRICE", "knobs.py": "PRICE = 3"})
    assert load_object("mine.py:price")() == 3
    assert {file.name for file in code_files("mine.py:price")} == {"mine.py", "knobs.py"}
    with pytest.raises(cdl_env.InputError, match=r"no object 'prize'\. Did you mean 'price'"):
        load_object("mine.py:prize")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("statement", "helper"),
    [
        ("import knobs", "knobs.py"),
        ("from kit import knobs", "kit/knobs.py"),
        ("from box import knobs", "box/inner/knobs.py"),
    ],
)
def test_an_edited_helper_is_read_again_and_counts_for_resuming(statement, helper):
    write(
        {
            "mine.py": AGENT.format(statement, "knobs.PRICE"),
            "box/__init__.py": "from .inner import knobs",
        }
    )
    for price in (3, 4):
        write({helper: f"PRICE = {price}"})
        assert prices("mine.py:A") == prices("mine.py:A", out=str(price)) == [price]
    with pytest.raises(cdl_env.InputError, match=r"the file knobs\.py has changed"):
        prices("mine.py:A", out="3")


LATE = "", "price()\ndef price():\n    import knobs\n    return knobs.PRICE"
EARLY = "import knobs", "knobs.PRICE"


@pytest.mark.parametrize("uses", [(EARLY, EARLY), (EARLY, LATE), (LATE, EARLY), (LATE, LATE)])
def test_two_agents_each_get_their_own_helper_of_one_name_or_are_refused(uses):
    for price, use in zip((3, 4), uses, strict=True):
        write({f"{price}/mine.py": AGENT.format(*use), f"{price}/knobs.py": f"PRICE = {price}"})
    if uses == (LATE, LATE):
        with pytest.raises(
            cdl_env.InputError,
            match=r"4/mine\.py.* imports knobs inside a function.*top of the file",
        ):
            prices("3/mine.py:A", "4/mine.py:A")
    else:
        assert prices("3/mine.py:A", "4/mine.py:A") == [3, 4]


def test_two_agents_each_get_their_own_helper_though_no_statement_names_it():
    for price in (3, 4):
        agent = AGENT.format("dial = __import__('unnamed')", "dial.PRICE")
        write({f"{price}/mine.py": agent, f"{price}/unnamed.py": f"PRICE = {price}"})
    assert prices("3/mine.py:A", "4/mine.py:A") == [3, 4]


def test_a_helper_imported_inside_a_function_is_read_again_after_an_edit():
    for price in (3, 4):
        write({"mine.py": AGENT.format(*LATE), "knobs.py": f"PRICE = {price}"})
        assert prices("mine.py:A", out=str(price)) == [price]
        assert (
            cdl_env.run(f"{price}/scenario.toml", out="again", fresh=True).firms[0].mean_price.mean
            == price
        )


@pytest.mark.parametrize("imported", [False, True])
def test_a_helper_leaves_the_programs_own_module_alone(imported):
    write({"own/my_utils.py": "PRICE = 1", "a/my_utils.py": "PRICE = 3"})
    write({"a/mine.py": AGENT.format("import my_utils", "my_utils.PRICE")})
    sys.path.append(os.path.abspath("own"))
    before = import_module("my_utils") if imported else None
    assert prices("a/mine.py:A") == [3]
    assert import_module("my_utils").PRICE == 1
    assert sys.modules.pop("my_utils") is before or not imported


def test_an_environment_with_code_from_files_is_unpickled_in_another_folder():
    import gymnasium

    curve = "import cdl_env\nclass Curve(cdl_env.Demand):\n"
    curve += "    def mean(self, prices):\n        return 5 - prices"
    write({"a.b é/mine.py": AGENT.format(*EARLY), "a.b é/knobs.py": "PRICE = 3", "curve.py": curve})
    scenario = {
        "firms": ["fixed", "a.b é/mine.py:A"],
        "market": {"demand": "curve.py:Curve", "max_price": 6},
    }
    env = gymnasium.make("cdl_env/Pricing-v0", scenario=scenario)
    env.reset(seed=0)
    code = "import pickle, sys\nenv = pickle.load(sys.stdin.buffer)\n"
    code += "print(env.step(env.action_space.high / 2)[1])\nenv.reset()"
    printed = subprocess.check_output(
        [sys.executable, "-c", code], input=pickle.dumps(env), cwd=Path.cwd().parent
    )
    assert float(printed) == env.step(env.action_space.high / 2)[1]


def test_a_cached_kernel_in_a_users_file_follows_its_helper():
    kernel = "import numba, knobs\n@numba.njit(cache=True)\ndef flat():\n    return knobs.PRICE"
    write({"mine.py": AGENT.format(kernel, "flat()")})
    for price in (3, 4):
        write({"knobs.py": f"PRICE = {price}"})
        assert prices("mine.py:A") == [price]


@pytest.mark.parametrize(
    ("firm", "options"), [("cdl", {"mechanism": "rules.py:Own"}), ("rules.py:Own", {})]
)
def test_a_mechanisms_file_counts_for_resuming(firm, options):
    source = "from cdl_env.platform import CDLPlatform\nclass Own(CDLPlatform): pass\n"
    write({"rules.py": source})
    assert prices(firm, out="out", **options) == prices(firm, out="out", **options)
    write({"rules.py": source + "LIMIT = 2"})
    with pytest.raises(cdl_env.InputError, match=r"the file rules\.py has changed"):
        prices(firm, out="out", **options)


def test_a_folder_that_an_agent_lists_may_hold_the_results():
    write({"mine.py": AGENT.format("", "3\n    def files(self):\n        return ['.']")})
    for _ in range(2):
        assert prices("mine.py:A", out="results") == [3]


def test_results_name_a_mechanism_by_its_file_and_class(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rule.py").write_text(
        "from cdl_env.platform import CDLPlatform\nclass Same(CDLPlatform): ...\n"
    )
    small = {"mechanism": "rule.py:Same:growth=3", "markets": 2, "periods": 10}
    assert "0 cdl on rule.py:Same " in str(cdl_env.run(**small))
    assert "learns with the mechanism rule.py:Same." in " ".join(
        str(cdl_env.compare("linear", "cdl", **small)).split()
    )


class Asking(cdl_env.Agent):
    def __init__(self, rule, weights: dict[str, float] | None = None):
        self.rule = rule

    def act(self, observation):
        return self.rule(observation)


def test_a_stored_scenario_does_not_pass_a_description_off_as_its_object(tmp_path):
    cdl_env.run(
        firms=[cdl_env.Firm(Asking, rule=lambda seen: 3)], markets=2, periods=5, out=tmp_path
    )
    with pytest.raises(cdl_env.InputError, match=r"only describes a Python object.*file\.py:name"):
        cdl_env.run(tmp_path / "scenario.toml")


def test_a_fault_inside_an_option_is_located():
    with pytest.raises(cdl_env.InputError, match=r"weights\.b: Input should be a valid number"):
        cdl_env.run(firms=[cdl_env.Firm(Asking, rule=print, weights={"a": 1, "b": "x"})])


RULE = """import cdl_env, knobs
class Cap(cdl_env.MarketRule):
    def posted(self, asked, last, period):
        return asked.clip(max=knobs.CAP)
"""


@pytest.mark.slow
def test_a_market_rules_file_reaches_workers_and_counts_for_resuming():
    def capped(**options):
        result = cdl_env.run(
            "linear", firms=["fixed:price=5"] * 2, rules=["cap.py:Cap"], periods=2, **options
        )
        return result.firms[0].mean_price.mean

    write({"cap.py": RULE, "knobs.py": "CAP = 3"})
    assert capped(markets=1001, workers=2) == capped(markets=2, out="out") == 3
    write({"knobs.py": "CAP = 4"})
    with pytest.raises(cdl_env.InputError, match=r"the file knobs\.py has changed"):
        capped(markets=2, out="out")
    assert capped(markets=2, out="out", fresh=True) == 4


def test_a_simple_agent_sees_its_own_markets_rules():
    seen = []

    class Watcher(cdl_env.SimpleAgent):
        def act(self, observation):
            seen.append(
                (
                    observation.stock,
                    observation.season_left,
                    observation.price_step,
                    observation.salvage,
                )
            )
            return 1

    market = {
        "alpha": 3,
        "beta": 1,
        "max_price": 3,
        "price_step": 0.5,
        "stock": {"units": 5, "season": 4},
    }
    cdl_env.run({"firms": [Watcher], "market": market}, markets=2, periods=2)
    assert seen == [(5, 4, 0.5, 0)] * 2 + [(3, 3, 0.5, 0)] * 2
