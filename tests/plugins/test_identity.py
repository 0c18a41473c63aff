"""What an identity tells apart, and what it must not."""

from importlib.resources import files

import numpy as np
from cdl_agents.baselines import Fixed
from hypothesis import given
from hypothesis import strategies as st
from look_alikes import Network, capped

from cdl_env import Firm, load_scenario
from cdl_env.plugins.identity import Identities

DATA = st.recursive(
    st.none()
    | st.integers(-2, 2)
    | st.sampled_from(["", "1", "a", "', '", "list", "object", "None"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from("ab"), inner),
    max_leaves=5,
)


@given(DATA, DATA)
def test_data_has_one_identity_exactly_if_it_is_equal_and_in_the_same_order(one, other):
    assert (Identities().of(one) == Identities().of(other)) == (repr(one) == repr(other))


def test_an_object_is_the_same_only_as_itself():
    network, changed = Network(1), np.zeros(5000)
    changed[2500] = 1
    things = [
        network,
        Network(1),
        capped(3),
        capped(3),
        np.zeros(5000),
        changed,
        {"a": 1, "b": 2},
        {"b": 2, "a": 1},
    ]
    identities = Identities()
    assert len({identities.of(Firm("a", x=thing)) for thing in [*things, network]}) == len(things)


def test_presets_and_built_in_classes_are_plain_data():
    presets = [
        file.name[:-5]
        for file in files("cdl_env.scenario.presets").iterdir()
        if file.name.endswith(".toml")
    ]
    identities = Identities()
    assert len({identities.of(load_scenario(name)) for name in presets}) == len(presets)
    identities.of(Firm(Fixed, price=np.float64(3)))
    assert identities.objects == {}
