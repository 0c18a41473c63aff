import numpy as np
import pytest
from scipy import stats

from cdl_env.market.shocks import Shocks
from cdl_env.support.streams import Stream, stream_keys

MEAN, LAST, SQUARES = range(3)


def stream(markets=1, purpose="test", seed=0):
    return Stream(stream_keys(seed, np.arange(markets), purpose, 1)[:, 0])


def sales(kind, mean, markets, start=0, periods=1, sd=0.5):
    drawn = np.empty((3, markets, 1))
    keys = stream_keys(0, np.arange(markets), "shocks", 1)
    Shocks(kind, np.full((markets, 1), sd), keys).sell(
        np.full((markets, 1), mean), start, periods, *drawn
    )
    return drawn[:, :, 0]


def test_uniform_draws_are_uniform_along_and_across_streams():
    assert stats.kstest(stream().uniform(200_000)[0], "uniform").pvalue > 1e-3
    assert stats.kstest(stream(200_000).uniform(), "uniform").pvalue > 1e-3


def test_normal_draws_fit_in_the_body_and_both_tails():
    draws = stream(4).normal(2_000_000).ravel()
    tail = np.array([3.0, 3.3, 3.6, 3.7, 3.9, 4.2, 4.5])
    edges = np.concatenate([[-np.inf], -tail[::-1], np.linspace(-2.9, 2.9, 200), tail, [np.inf]])
    expected = np.diff(stats.norm.cdf(edges)) * len(draws)
    assert stats.chisquare(np.histogram(draws, edges)[0], expected).pvalue > 1e-3


def test_streams_are_uncorrelated_over_markets_seeds_purposes_and_time():
    size = 100_000
    first = stream(3).normal(size + 1)
    rows = [
        *first[:, 1:],
        first[0, :-1],
        *stream(2, seed=1).normal(size),
        *stream(2, "other").normal(size),
    ]
    correlations = np.corrcoef(rows)[np.triu_indices(len(rows), 1)]
    assert np.abs(correlations).max() < 4 / np.sqrt(size)


@pytest.mark.parametrize("mean", [0.05, 3.0, 29.9, 30.0, 250.0, 1e6, 1e13])
def test_poisson_sales_follow_the_poisson_law(mean):
    drawn = sales("poisson", mean, 200_000)[LAST]
    assert np.all((drawn >= 0) & (drawn == np.rint(drawn)))
    cuts = np.unique(np.maximum(np.floor(mean + np.sqrt(mean) * np.linspace(-3, 3, 25)), 0))
    counts = np.bincount(np.searchsorted(cuts, drawn), minlength=len(cuts) + 1)
    expected = np.diff([0, *stats.poisson.cdf(cuts, mean), 1]) * len(drawn)
    assert stats.chisquare(counts, expected).pvalue > 1e-3


def test_uniform_noise_has_the_stated_deviation():
    half = 0.5 * np.sqrt(3)
    assert (
        stats.kstest(sales("uniform", 2.0, 100_000)[LAST], "uniform", (2 - half, 2 * half)).pvalue
        > 1e-3
    )


@pytest.mark.parametrize("kind", ["normal", "uniform", "lognormal", "poisson"])
def test_a_span_summarises_the_same_draws_as_single_periods(kind):
    singles = np.array([sales(kind, 4.0, 5, start=period)[LAST] for period in range(10, 60)])
    span = sales(kind, 4.0, 5, start=10, periods=50)
    np.testing.assert_allclose(span[MEAN], singles.mean(axis=0))
    np.testing.assert_allclose(span[SQUARES], 50 * singles.var(axis=0))
    np.testing.assert_array_equal(span[LAST], singles[-1])


@pytest.mark.parametrize("kind", ["normal", "uniform", "lognormal"])
def test_a_span_without_noise_needs_no_draws_however_long(kind):
    drawn = sales(kind, 3.0, 2, periods=10**15, sd=0.0)
    assert drawn[[MEAN, LAST, SQUARES]].tolist() == [[3, 3], [3, 3], [0, 0]]
