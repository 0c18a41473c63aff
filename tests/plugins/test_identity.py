"""What an identity tells apart, and what it must not."""

import functools
import os
import subprocess
import sys
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from look_alikes import Network, capped

from cdl_env import Firm
from cdl_env.plugins.identity import Identities, identity


def notebook(source, **names):
    cell = {"__name__": "notebook", "functools": functools, "np": np, **names}
    exec(source, cell)
    return cell["thing"]


CELLS = {
    "method": "class A:\n    def f(self): return {}\nthing = A()",
    "property": "class A:\n    @property\n    def f(self): return {}\nthing = A",
    "cached property": "class A:\n    @functools.cached_property\n    def f(self): return {}\nthing = A",
    "static method": "class A:\n    @staticmethod\n    def f(): return {}\nthing = A",
    "class method": "class A:\n    @classmethod\n    def f(cls): return {}\nthing = A",
    "base class": "class A:\n    def f(self): return {}\nclass thing(A): pass",
    "class attribute": "class thing:\n    price = {}",
    "dataclass": "@__import__('dataclasses').dataclass\nclass A:\n    x = 0\n    def f(self): return {}\nthing = A()",
    "slots": "class A:\n    __slots__ = ('x',)\nthing = A()\nthing.x = {}",
    "helper": "def helper(): return {}\nthing = lambda: helper()",
    "memoised helper": "@functools.cache\ndef helper(): return {}\nthing = lambda: helper()",
    "global": "PRICE = {}\nthing = lambda: [PRICE for _ in range(2)]",
    "global array": "W = np.full(2000, {})\nthing = lambda: W",
    "closure": "thing = (lambda price: lambda: price)({})",
    "default": "def thing(*, price={}): return price",
    "partial": "thing = functools.partial(max, {})",
    "bound method": "class A:\n    def f(self): return self.x\na = A()\na.x = {}\nthing = a.f",
    "cycle": "thing = [{}]\nthing.append(thing)",
    "generator of numbers": "thing = np.random.default_rng({})",
    "deep in an array": "thing = np.zeros(5000)\nthing[2500] = {}",
    "beside a lock": "thing = dict(lock=__import__('threading').Lock(), price={})",
}


@pytest.mark.parametrize("cell", CELLS)
def test_a_cell_run_again_keeps_its_identity_until_it_is_edited(cell):
    if cell == "dataclass":
        sys.modules.setdefault("notebook", type(sys)("notebook"))  # dataclasses looks its module up
    first, again, edited = (identity(notebook(CELLS[cell].format(value))) for value in (2, 2, 5))
    assert first == again != edited


def test_a_network_is_its_weights_and_its_code():
    torch = pytest.importorskip("torch")
    source = "class Net(torch.nn.Linear):\n    @torch.no_grad()\n    def forward(self, x): return {}\n"
    source += "net = Net(1, 1, bias=False)\ntorch.nn.init.constant_(net.weight, {})\nthing = lambda x: net(x)"
    found = [identity(notebook(source.format(*pair), torch=torch)) for pair in ((1, 1), (1, 1), (2, 1), (1, 2))]
    assert found[0] == found[1]
    assert len(set(found)) == 3


def test_using_a_trained_model_does_not_change_it():
    import gymnasium

    model = pytest.importorskip("stable_baselines3").PPO("MlpPolicy", gymnasium.make("cdl_env/Pricing-v0"), seed=0)
    thing = notebook("thing = lambda seen: model.predict(seen, deterministic=True)[0]", model=model)
    before = identity(thing)
    thing(np.zeros(model.observation_space.shape))
    assert identity(thing) == before
    model.policy.action_net.bias.data += 1
    assert identity(thing) != before


def test_logs_and_counters_do_not_change_it():
    thing = notebook("log, calls = [], 0\ndef thing():\n    global calls\n    calls += 1\n    log.append(calls)")
    before = identity(thing)
    thing()
    assert identity(thing) == before


def test_what_it_cannot_read_is_never_taken_for_another_in_one_study():
    lock = threading.Lock()
    tables = [(lambda table: lambda: table[0])([price]) for price in (2, 5)]
    things = [lock, threading.Lock(), *tables, *(notebook("thing = lambda: T[0]", T=[price]) for price in (2, 5))]
    identities = Identities()
    assert len({identities.of(thing) for thing in [*things, lock]}) == len(things)


def test_spelling_does_not_count_but_none_does():
    same = Firm("a", x=[1.0, 2.0], y=Network(1)), Firm("a", y=Network(1), x=(np.float64(1), 2.0))
    assert identity(same[0]) == identity(same[1])
    assert identity(Firm("a", x={"cap": None})) != identity(Firm("a", x={}))


DATA = st.recursive(
    st.none() | st.integers(-2, 2) | st.sampled_from(["", "1", "a", "', '", "list", "None"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from("ab"), inner),
    max_leaves=5,
)


@given(DATA, DATA)
def test_data_has_one_identity_exactly_if_it_is_equal(one, other):
    assert (identity(one) == identity(other)) == (one == other)
    assert identity([one, one]) == identity([one, eval(repr(one))])


def test_a_pinned_object_keeps_its_identity_as_play_changes_it():
    identities, network = Identities(), Network(1)
    identities.of([network], pin=True)
    before = identities.of(Firm("a", network=network))
    network.bias = 2
    assert identities.of(Firm("a", network=network)) == before != identity(Firm("a", network=network))


def test_namesakes_are_numbered():
    low, high = capped(3), capped(4)
    assert Identities().labels([("a", low), ("a", high), ("b", high), ("a", low)]) == ["a", "a #2", "b", "a"]


def test_it_is_the_same_in_another_process():
    source = "def thing(x): return x in {'a', 'b', 'c', 'd'}\nthing = [thing, set('efghij'), object()]"
    code = f"from cdl_env.plugins.identity import identity\nc = {{'__name__': 'notebook'}}\nexec({source!r}, c)\n"
    command = [sys.executable, "-c", code + "print(identity(c['thing']))"]
    printed = subprocess.check_output(command, text=True, env=os.environ | {"PYTHONHASHSEED": "7"})
    assert printed.strip() == identity(notebook(source))
