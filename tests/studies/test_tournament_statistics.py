"""The tournament's intervals, and its game of choosing an algorithm."""

import itertools
import re

import numpy as np
import pytest

import cdl_env
from cdl_env.studies.tournament.game import describe_game, mixed_equilibria, pure_equilibria
from cdl_env.studies.tournament.statistics import resampled_means, widened_interval


def equilibria(payoffs, firms=2):
    payoffs = np.array(payoffs, float)
    found = describe_game(payoffs[None], payoffs[None], "abc", firms)["equilibria"]
    return [(one["kind"], "".join(one["agents"]), one["probabilities"]) for one in found]


@pytest.mark.parametrize("markets", [4, 8, 30])
def test_intervals_cover_the_true_mean_of_skewed_and_of_normal_values(markets):
    random = np.random.default_rng(0)
    for values in (random.exponential(1, (markets, 8000)), random.normal(1, 1, (markets, 8000))):
        _, low, high = widened_interval(values)
        assert 0.92 < ((low < 1) & (high > 1)).mean() < 0.99


def test_resampled_means_vary_as_much_as_the_mean_does():
    values = np.array([1.0, 2, 4, 9])
    assert resampled_means(values, 0).var() == pytest.approx(values.var(ddof=1) / 4, rel=0.1)


def test_an_interval_stops_at_what_is_possible():
    result = cdl_env.tournament(["keep"], suite="logit", markets=2, periods=5, seed=1)
    (line,) = result.leaderboard
    low, high = line.revenue_loss.ci95
    assert 0 == low < line.revenue_loss.mean < high <= 1
    assert re.search(r"\(0(\.0+)? to ", str(result))


def test_textbook_games():
    hawk_dove = [[-2, 2], [0, 1]]
    assert equilibria(hawk_dove) == [
        ("asymmetric", "ab", None),
        ("mixed", "ab", pytest.approx([1 / 3, 2 / 3])),
    ]
    stag_hunt = [[4, 0], [3, 3]]
    both = [("symmetric", "a", None), ("symmetric", "b", None)]
    assert equilibria(stag_hunt) == [*both, ("mixed", "ab", pytest.approx([0.75, 0.25]))]
    assert equilibria([[0, -1, 1], [1, 0, -1], [-1, 1, 0]]) == [
        ("mixed", "abc", pytest.approx([1 / 3] * 3))
    ]
    assert (equilibria(hawk_dove, firms=5), equilibria(stag_hunt, firms=5)) == ([], both)
    assert [kind for kind, *_ in equilibria(np.ones((2, 2)))] == [
        "symmetric",
        "asymmetric",
        "symmetric",
    ]


@pytest.mark.parametrize("seed", range(20))
def test_random_games(seed):
    payoffs = np.random.default_rng(seed).normal(size=(6, 6))
    for a, b in itertools.product(range(6), repeat=2):
        stable = all(
            payoffs[a, b] >= payoffs[c, b] and payoffs[b, a] >= payoffs[c, a] for c in range(6)
        )
        assert pure_equilibria(payoffs)[a, b] == stable
    mixtures, largest = mixed_equilibria(payoffs)
    for mixture in mixtures:
        assert (mixture.sum(), (payoffs @ mixture).max()) == pytest.approx(
            (1, mixture @ payoffs @ mixture)
        )
    # A generic symmetric game has an odd number of symmetric equilibria, so missing one shows.
    assert (largest, (len(mixtures) + pure_equilibria(payoffs).trace()) % 2) == (6, 1)


def test_a_large_game_says_how_far_it_was_searched():
    mixtures, largest = mixed_equilibria(np.eye(60))
    assert (largest, len(mixtures)) == (3, 1770 + 34_220)


def test_the_bootstrap_share_counts_the_resamples_in_which_an_equilibrium_holds():
    dilemma, harmony = np.array([[3.0, 0], [4, 1]]), np.array([[4.0, 2], [3, 1]])
    game = describe_game(dilemma[None], np.array([dilemma, dilemma, dilemma, harmony]), "ab", 2)
    assert [(found["agents"], found["bootstrap_share"]) for found in game["equilibria"]] == [
        (["b"], 0.75)
    ]
