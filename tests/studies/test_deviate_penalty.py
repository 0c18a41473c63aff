"""How sure the smallest penalty is, where an offence is seldom caught."""

import numpy as np
import pytest
from scipy import stats

from cdl_env import deviate
from cdl_env.studies.deviate import penalty, study
from cdl_env.studies.deviate.catalogue import Family

QUIET_LIE = "misreport:pivot=true,slope_scale=0.8"
FEW = {"markets": 30, "periods": 1000, "workers": 1}


def words(result):
    return " ".join(repr(result).split())


def test_an_audit_that_seldom_fails_is_measured_on_more_markets():
    found = deviate("linear", to=QUIET_LIE, find_penalty="fee", **FEW).penalty
    low, high = found.ci95
    assert found.enough
    assert low < found.smallest < high < 3 * low
    assert found.deviations[0].markets > 30

    def gain(fee):
        rules = {"audit": True, "fee": fee}
        fresh = FEW | {"markets": 3000, "seed": 1, "enforcement": rules}
        return deviate("linear", to=f'switch:at=0,to="{QUIET_LIE}"', **fresh).deviations[0].gain

    assert gain(low / 1.5).mean > 0.001 > gain(1.5 * high).mean


def test_with_no_more_markets_the_study_says_that_it_cannot_tell(monkeypatch):
    monkeypatch.setattr(penalty, "MOST_MARKETS", 30)
    result = deviate("linear", to=QUIET_LIE, find_penalty="fee", **FEW)
    low, high = result.penalty.ci95
    assert (result.penalty.enough, result.penalty.smallest, high) == (None, None, None)
    assert 0 < low < 15  # about 25 deters
    assert "cannot tell" in words(result)
    assert "No penalty is enough" not in words(result)
    assert any("caught in 0 of 30 markets" in warning for warning in result.warnings)


def test_a_family_whose_sizes_are_seldom_caught_gets_only_a_lower_bound(monkeypatch):
    family = Family("Quiet", "misreport", "slope_scale", (0.8, 0.9), {"pivot": True}, np.inf)
    monkeypatch.setattr(study, "catalogue", lambda scenario, seats: [family])
    found = deviate("linear", find_penalty="fee", markets=4, periods=1000, workers=1).penalty
    assert found.enough is None
    assert found.ci95[0] > 0


def test_a_cut_in_visibility_is_known_to_be_too_little_for_so_rare_a_catch():
    lie = "misreport:pivot=true,slope_scale=0.9"
    result = deviate("linear", to=lie, find_penalty="visibility", **FEW)
    assert result.penalty.enough is False
    assert "No penalty is enough" in words(result)


def test_an_outsiders_fee_has_the_interval_of_its_gain():
    result = deviate("linear", to="myopic", find_penalty="fee", min_gain=0, markets=12, periods=200)
    before, after = result.tables["markets"]["profit"].to_numpy().reshape(2, 12, 2)[..., 0]
    expected = stats.ttest_rel(after, before).confidence_interval()
    assert result.penalty.ci95 == pytest.approx(list(expected))


def test_the_interval_of_a_visibility_is_in_order():
    found = deviate("linear", to="myopic", find_penalty="visibility", markets=12, periods=200)
    low, high = found.penalty.ci95
    assert 0 < low < found.penalty.smallest < high < 1
