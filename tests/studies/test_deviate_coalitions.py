"""Several firms that deviate together, owners, and what theory says that they can gain."""

import itertools
import json

import numpy as np
import pytest

import cdl_env
from cdl_env import Firm, deviate, run
from cdl_env.studies.deviate import study, yardsticks
from cdl_env.studies.deviate.catalogue import Family

SMALL = {"markets": 6, "periods": 100, "workers": 1}
LIE = "misreport:intercept_scale=1.2"
EXACT = {"alpha": 4, "beta": 1, "gamma": 0.3, "noise": {"sd": 0}, "markets": 2, "periods": 4}


@pytest.fixture
def small_catalogue(monkeypatch):
    family = Family("Fix a price", "fixed", "price", (1.0, 2.0, 3.0, 4.0, 5.0), least_gain=-np.inf)
    monkeypatch.setattr(study, "catalogue", lambda scenario, seats: [family])


def profits(firms, **changes):
    result = run("linear_3", firms=firms, **SMALL | changes)
    return np.array([firm.profit.mean for firm in result.firms])


def test_a_coalition_gains_its_members_total():
    before, after = profits(["cdl"] * 3), profits([LIE, "cdl", LIE])
    result = deviate("linear_3", firm=[0, 2], to=LIE, **SMALL)
    (found,) = result.deviations
    assert found.gain.mean == pytest.approx(after[::2].sum() / before[::2].sum() - 1)
    assert found.rival_gain.mean == pytest.approx(after[1] / before[1] - 1)
    assert found.profit_change.mean == pytest.approx((after - before)[::2].sum())
    assert "Firms 0 and 2 deviate together" in repr(result)
    sizes = result.tables["sizes"].to_pydict()
    assert sizes["gain"][sizes["size"].index(1.2)] == pytest.approx(found.gain.mean)


def test_every_way_to_name_a_coalition_means_the_same(cdl):
    options = ["--to", "shade", "--with", 'names=["A","B","C, Inc"]', "--periods", 9, "--json"]
    ways = [
        ["--firm", 0, "--firm", 1],
        ["--firm", "0,1"],
        ["--firm", "A", "B"],
        ["--firm", "C, Inc"],
    ]
    *same, other = (json.loads(cdl("deviate", "linear_3", *way, *options).out) for way in ways)
    assert same[0] == same[1] == same[2]
    assert (same[0]["firm"], same[0]["firm_name"], other["firm"]) == ([0, 1], ["A", "B"], 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"firm": []}, "firm: is empty"),
        ({"firm": "0,0"}, "firm: names seat 0 twice"),
        ({"firm": [0, 5]}, "firm: must be a whole number from 0 to 1"),
        ({"coalitions": [0, 1]}, "coalitions: must be True or False"),
        ({"coalitions": True, "to": ["shade", "myopic"]}, "coalitions: scores one deviation"),
    ],
)
def test_a_bad_coalition_is_refused(arguments, message):
    with pytest.raises(cdl_env.InputError, match=message):
        deviate("linear", **arguments)


def test_the_smallest_fee_for_two_outsiders_is_what_each_gains():
    result = deviate("linear_3", firm=[0, 1], to="myopic", find_penalty="fee", min_gain=0, **SMALL)
    each = result.deviations[0].profit_change.mean / 2
    assert result.penalty.smallest == pytest.approx(each, rel=0.01)


@pytest.mark.parametrize("alpha", [[4, 4, 4], [3, 6, 6], [6, 3, 3], [6, 6, 3]])
def test_stable_sizes_are_those_of_the_table_of_profits(alpha):
    def earned(members):
        prices = np.array([3.0 if seat in members else 2.0 for seat in range(3)])
        return prices * (np.array(alpha) - prices + 0.2 * (prices.sum() - prices))

    changes = EXACT | {"alpha": alpha, "gamma": 0.2, "firms": ["fixed:price=2"] * 3}
    result = deviate("linear_3", firm=1, to="fixed:price=3", coalitions=True, **changes)
    assert [entry.firms for entry in result.coalitions] == [[1], [0, 1], [0, 1, 2]]
    for size, entry in enumerate([result.no_coalition, *result.coalitions]):
        members = set(entry.firms)
        moves = np.array([earned(members ^ {seat})[seat] for seat in range(3)])
        moves = moves / earned(members) - 1
        assert (entry.size, entry.stable) == (size, moves.max() <= 0.001)
        if members:
            totals = [earned(each)[entry.firms].sum() for each in (members, ())]
            assert entry.gain.mean == pytest.approx(totals[0] / totals[1] - 1)
            assert entry.leaving_gain.mean == pytest.approx(moves[entry.firms].max())
            assert entry.price.mean == pytest.approx(3)
    assert result.coalitions[-1].rival_gain.mean is None


def test_a_gain_that_the_markets_cannot_tell_from_none_is_not_called_stable():
    same = {"firms": ["random"] * 2, "to": "switch:to=fixed:price=3,at=0", "min_gain": 0}
    result = deviate("linear", coalitions=True, markets=1, periods=5, **same)
    assert [entry.stable for entry in result.coalitions] == [None, None]
    assert "too few to tell" in " ".join(repr(result).split())
    legend = result.figures["coalitions"].legends[0].get_texts()
    assert [text.get_text() for text in legend] == ["A member", "An outsider", "Customers"]


def test_a_deviation_in_one_seat_is_judged_by_its_owners_profit():
    owned = {"owners": [0, 1, 0]}
    before, after = profits(["cdl"] * 3, **owned), profits(["shade", "cdl", "cdl"], **owned)
    result = deviate("linear_3", to="shade", coalitions=True, **SMALL | owned)
    (found,) = result.deviations
    assert found.gain.mean == pytest.approx(after[::2].sum() / before[::2].sum() - 1)
    assert found.rival_gain.mean == pytest.approx(after[1] / before[1] - 1)
    assert [entry.firms for entry in result.coalitions] == [[0, 2], [0, 1, 2]]


def test_a_coalition_searches_and_leads_for_its_total(small_catalogue):
    result = deviate("linear_3", firm=[0, 1], firms=["clairvoyant"] * 3, **EXACT)
    # With both members at p, the outsider answers 2 + 0.3 p, and each sells 4.6 − 0.61 p.
    leading, nash = 4.6**2 / (4 * 0.61), (4 / 1.4) ** 2
    assert result.search.stackelberg_gain.mean == pytest.approx(leading / nash - 1, rel=1e-4)
    assert result.search.commitment_gain.mean is None
    assert "two firms" in result.null_reasons["commitment_gain"]


def substitutes(**changes):
    market = {"demand": "logit", "alpha": 20, "beta": 10, "cost": 1, "min_price": 1, "max_price": 3}
    return {"firms": 2, "periods": 4, "markets": 2, "market": market | changes}


def test_the_search_reports_the_gain_from_commitment(small_catalogue):
    search = deviate(substitutes()).search
    assert search.stackelberg_gain.mean == pytest.approx(0.27, abs=0.01)
    assert search.commitment_gain.mean == pytest.approx(1.45, abs=0.01)


def test_commitment_on_few_markets_is_still_comparable_with_the_leader(
    small_catalogue, monkeypatch
):
    monkeypatch.setattr(yardsticks, "COMMITMENT_MARKETS", 2)
    search = deviate("linear", markets=30, periods=4).search
    assert search.commitment_gain.mean == pytest.approx(search.stackelberg_gain.mean, abs=1e-4)


@pytest.mark.parametrize(
    ("rule", "reason"),
    [
        ({"reference": {"memory": 0.8, "gain": 0.5, "loss": 0.5}}, "customers remember"),
        ({"reprice_every": 2}, "take turns"),
        ({"stock": {"units": 4, "season": 2}}, "stock is limited"),
        ({"cheapest_share": 0.5}, "cheapest seller"),
        ({"owners": [0, 0]}, "one owner"),
    ],
)
def test_commitment_is_null_with_its_reason_under_some_rules(small_catalogue, rule, reason):
    result = deviate(substitutes(**rule))
    assert result.search.commitment_gain.mean is None
    assert reason in result.null_reasons["commitment_gain"]
    assert reason in " ".join(repr(result).split())


def test_no_plot_leaves_a_deviation_out():
    labels = [f"d{number}" for number in range(8)]
    to = [Firm("keep", label=label) for label in labels]
    figures = deviate("linear", to=to, markets=2, periods=3).figures
    legends = [figures[name].legends[0] for name in figures if name.startswith("convergence")]
    shown = itertools.chain.from_iterable(legend.get_texts() for legend in legends)
    assert {text.get_text() for text in shown} == {"No deviation", *labels}
    assert "prices_8" in figures
