"""What all studies share: their options, the limits of their intervals, and their results."""

import inspect
import pickle

import numpy as np
import pytest

import cdl_env
from cdl_env.harness.statistics import SHARE, Estimate, within
from cdl_env.harness.workers import Workers
from cdl_env.report.page import estimate

SMALL = {"markets": 2, "periods": 5, "workers": 1}


@pytest.mark.parametrize("name", ["run", "compare", "tournament", "deviate", "collusion", "paper"])
def test_a_study_shows_and_describes_the_shared_options(name):
    function = getattr(cdl_env, name)
    parameters = inspect.signature(function).parameters
    assert "execution" not in parameters
    for option in ("out", "workers", "scheduler", "progress", "fresh", "report"):
        assert option in parameters
        assert f"\n    {option}: " in function.__doc__


def test_a_warning_points_at_the_line_that_called_the_study():
    with pytest.warns(cdl_env.MarketWarning) as caught:
        cdl_env.run(firms=["fixed:price=1000", "fixed"], **SMALL)
    assert {warning.filename for warning in caught} == {__file__}


def test_a_summarys_keys_are_attributes():
    result = pickle.loads(pickle.dumps(cdl_env.run("linear", **SMALL)))
    assert (result.periods, result.noise.sd) == (5, result.summary["noise"]["sd"])
    assert "periods" in dir(result)
    with pytest.raises(AttributeError, match=r"no attribute 'perids'.*periods"):
        _ = result.perids


def test_an_interval_stays_within_its_limits_and_is_written_by_its_ends():
    shares = np.array([1.0, 1.0, 1.0, 0.6])
    free = Estimate.of(shares)
    limited = Estimate.of(shares, SHARE)
    assert (limited.mean, limited.ci95) == (free.mean, (free.ci95[0], 1.0))
    # The half-width is t(3) = 3.182 times the standard error 0.1.
    assert estimate(free.to_dict(), ".2f") == "0.90 ± 0.32"
    assert estimate(limited.to_dict(), ".2f") == "0.90 (0.58 to 1.00)"


def test_a_limit_moves_no_mean_and_fills_in_no_null():
    bounds = np.array([[-0.1, 0.5], [-0.3, np.nan], [0.1, np.nan]])
    np.testing.assert_equal(within(bounds, SHARE), [[-0.1, 0.5], [-0.1, np.nan], [0.1, np.nan]])


@pytest.mark.parametrize(("seconds", "hands"), [(1, [[0, 1, 2]]), (60, [[0, 2], [1]])])
def test_only_long_work_is_dealt_out(seconds, hands):
    workers = Workers(2, scheduler=None)
    try:
        assert workers.share(list, 3, seconds) == hands
    finally:
        workers.close()
