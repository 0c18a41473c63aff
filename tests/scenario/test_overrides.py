import copy
import json

import hypothesis
import pytest
from hypothesis import strategies as st

from cdl_env import Firm, InputError, Noise, Scenario, Uniform, load_scenario
from cdl_env.scenario.overrides import read_firms, read_setting

SHOP = {
    "firms": ["cdl", "myopic:window=50"],
    "market": {
        "alpha": Uniform(3, 5),
        "beta": [1, 2],
        "gamma": 0.3,
        "max_price": 6,
        "noise": {"relative": 0.1},
    },
    "platform": {"growth": 3, "enforcement": {"audit": True}},
}


def changed(*settings, source=SHOP):
    return load_scenario(source, **dict(map(read_setting, settings)))


@pytest.mark.parametrize("source", [SHOP, load_scenario(SHOP)], ids=["dict", "typed"])
@pytest.mark.parametrize(
    ("settings", "same"),
    [
        ("noise.sd=0.4", {"noise": {"sd": 0.4}}),
        ("market.noise.sd=.4", {"noise": {"sd": 0.4}}),
        ("noise.kind=uniform", {"noise": {"kind": "uniform", "relative": 0.1}}),
        ("noise.kind=Poisson", {"noise": {"kind": "poisson"}}),
        ("noise={kind=poisson}", {"noise": {"kind": "poisson"}}),
        ("noise=none", {"noise": {}}),
        ("noise.sd=2 noise={kind=uniform,sd=1}", {"noise": {"kind": "uniform", "sd": 2}}),
        ("platform.enforcement.fee=2", {"enforcement": {"audit": True, "fee": 2}}),
        ("enforcement.audit=false", {"enforcement": {}}),
        (
            "mechanism=none firms=[myopic,myopic]",
            {"mechanism": "none", "enforcement": None, "firms": ["myopic"] * 2},
        ),
        ("platform.initial-interval=4", {"initial_interval": 4}),
        ("beta.1=3", {"beta": [1, 3]}),
        ("cost[1]=2", {"cost": [0, 2]}),
        ("alpha.0=4", {"alpha": [4, Uniform(3, 5)]}),
        ("alpha.uniform.1=9", {"alpha": Uniform(3, 9)}),
        ("beta.uniform=[1,2]", {"beta": Uniform(1, 2)}),
        ("gamma.0.1=0.1 gamma.1.0=0.2", {"gamma": [[0, 0.1], [0.2, 0]]}),
        ("gamma.0.1=0.1", {"gamma": [[0, 0.1], [0.3, 0]]}),
        ("firms.1.window=9", {"firms": ["cdl", Firm("myopic", window=9)]}),
        ("firms.1.agent=random", {"firms": ["cdl", "random"]}),
        ("firms.0=fixed:price=2", {"firms": [Firm("fixed", price=2), "myopic:window=50"]}),
        ("firms.window=9 firms=myopic,myopic", {"firms": ["myopic:window=9"] * 2}),
        ("firms=2 firms.1=myopic", {"firms": ["cdl", "myopic"]}),
        ("demand=logit", {"demand": "logit", "gamma": None}),
        ("name=2024", {"name": "2024"}),
    ],
)
def test_a_dotted_key_changes_its_value_and_no_other(settings, same, source):
    before = copy.deepcopy(source)
    assert changed(*settings.split(), source=source) == load_scenario(SHOP, **same)
    assert source == before


def test_a_size_replaces_poisson_noise_and_a_kind_alone_does_not():
    poisson = changed("noise.kind=poisson")
    assert changed("noise.sd=2", source=poisson).market.noise == Noise(sd=2)
    with pytest.raises(InputError, match="needs a size"):
        changed("noise.kind=normal", source=poisson)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("noise.sd", "Write KEY=VALUE"),
        ("noise..sd=1", "cannot read the key"),
        ("cost.-1=1", "cannot read the key"),
        ("nosie.sd=1", "Did you mean 'noise'"),
        ("sd=1", "Did you mean 'noise.sd'"),
        ("scenario=linear", "unknown key 'scenario'"),
        ("noise.sdd=1", "Did you mean 'sd'"),
        ("noise.sd=1 noise.relative=1", "not both"),
        ("gamma=1 demand=logit", "market.gamma: logit"),
        ("beta.2=1", "market.beta has 2 entries, numbered from 0"),
        ("firms.2.window=1", "firms has 2 entries"),
        ("growth.x=1", "platform.growth is a single value"),
        ("cost=1,5", "must be a number"),
    ],
)
def test_a_wrong_setting_says_what_to_write(settings, message):
    with pytest.raises(InputError, match=message):
        changed(*settings.split())


def test_firms_are_a_number_or_agents_with_their_options():
    assert read_firms(["3"]) == 3
    assert read_firms(["cdl,a:x=1,y=[1,2],b", "c"]) == ["cdl", "a:x=1,y=[1,2]", "b", "c"]
    assert read_firms(['["cdl", {agent = "a", x = 1}]']) == ["cdl", {"agent": "a", "x": 1}]


def test_the_command_line_changes_the_run(cdl):
    done = cdl(
        "run",
        "linear",
        "--with",
        "firms=fixed:price=2,cdl",
        "--with",
        "periods=8",
        "--markets",
        2,
        "--json",
    )
    summary = json.loads(done.out)
    assert (summary["periods"], summary["firms"][0]["mean_price"]["mean"]) == (8, 2)


def test_a_new_mechanism_leaves_the_old_ones_options_behind():
    robust = changed("mechanism=robust:trust=0.5", "platform.stage_length=8")
    assert robust.platform.choice == Firm("robust", stage_length=8, trust=0.5)
    assert (
        changed("platform.trust=0.7", "mechanism=Robust", source=robust).platform.choice.options[
            "trust"
        ]
        == 0.7
    )
    assert changed("mechanism=adaptive", source=robust).platform.choice == Firm("adaptive")
    assert changed("mechanism=robust").platform.choice == Firm("robust")
    assert changed("mechanism=adaptive").platform.choice == Firm("adaptive", growth=3)


def test_a_default_range_follows_the_price_and_cost_and_a_stated_one_does_not():
    shop = {
        "firms": 2,
        "market": {"price": 10, "units": 50, "elasticity": -2, "diversion": 0.3, "cost": 4},
    }
    for source in (shop, load_scenario(shop)):
        market = changed("cost.0=5", "price=12", source=source).market
        assert (market.min_price, market.max_price) == ((5, 4), (24, 24))
    assert changed("price=12", source=load_scenario(shop, max_price=15)).market.max_price == 15


def test_names_and_noise_follow_the_firms():
    named = changed("names=[Acme,Bolt]", "beta=1", "noise.relative.1=0.3")
    assert named.market.noise == Noise(relative=[0.1, 0.3])
    assert changed("firms=myopic,myopic", source=named).names == ("Acme", "Bolt")
    assert changed("firms=3", "noise.sd=1", "gamma.total=0.5", source=named).names is None
    assert changed("noise.sd=1", source=changed("noise.kind=lognormal")).market.noise == Noise(sd=1)


def test_a_typed_table_replaces_the_whole_table():
    logit = load_scenario("logit")
    replaced = load_scenario(SHOP, cost=1, market=logit.market, platform=logit.platform)
    assert (replaced.market, replaced.platform) == (
        load_scenario(logit, cost=1).market,
        logit.platform,
    )


STEPS = "market platform firms noise mechanism gamma cost demand changes names price parameters"
STEPS += " enforcement features rules owners"
VALUES = [
    "3",
    "0",
    "nan",
    "none",
    "true",
    "logit",
    "a:b=1",
    "[]",
    "[1,2]",
    "[[1],2]",
    "{}",
    "{sd=1}",
    "{agent=[]}",
]
KEYS = st.tuples(
    st.sampled_from(STEPS.split()),
    st.lists(st.sampled_from([*STEPS.split(), *"0011", "kind", "sd", "agent"]), max_size=3),
).map(lambda parts: ".".join([parts[0], *parts[1]]))


@hypothesis.settings(max_examples=400)
@hypothesis.given(
    st.dictionaries(KEYS, st.sampled_from(VALUES), max_size=3),
    st.sampled_from([SHOP, load_scenario(SHOP)]),
)
def test_any_settings_give_a_scenario_or_an_input_error(pairs, source):
    try:
        outcome = changed(*map("=".join, pairs.items()), source=source)
    except InputError as error:
        outcome = error
    assert isinstance(outcome, Scenario | InputError)
