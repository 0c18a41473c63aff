import json

import pytest

import cdl_env
from cdl_env.scenario import preset_names

EXACT = [
    f"--with={pair}"
    for pair in ("alpha=4", "beta=1", "gamma=0.5", "cost=1", "min_price=1", "size=10")
]


def means(done, seat=0):
    firm = json.loads(done.out)["firms"][seat]
    return {key: value["mean"] for key, value in firm.items() if isinstance(value, dict)}


def test_implications_match_closed_forms(cdl):
    assert means(cdl("show", "linear", *EXACT, "--with", "noise.sd=5", "--json")) == pytest.approx(
        {
            "nash_price": 10 / 3,
            "monopoly_price": 4.5,
            "units": 70 / 3,
            "nash_profit": 490 / 9,
            "monopoly_profit": 61.25,
            "elasticity": -10 / 7,
            "cross_elasticity": 5 / 7,
            "noise_sd": 5,
            "signal": 10 / 3,
            "signal_to_noise": 2 / 3,
            "periods_to_see": 18,
        }
    )


def test_nash_moves_with_a_season_and_may_reach_a_limit(cdl):
    season = "--with=changes=[{parameter=alpha,season={period=52,amplitude=0.3}}]"
    done = cdl("show", "linear", *EXACT, season, "--json")
    assert (means(done)["lowest_nash_price"], means(done)["highest_nash_price"]) == pytest.approx(
        (3.8 / 1.5, 6.2 / 1.5)
    )
    assert done.err == ""
    assert (
        "at times, as demand moves"
        in cdl("show", "linear", *EXACT, season, "--with=max_price=4").err
    )
    assert cdl("show", "linear", *EXACT, season, "--with=max_price=4", "--periods", 3).err == ""


@pytest.mark.parametrize("name", preset_names())
def test_the_output_is_the_scenario_as_a_file(name, cdl, tmp_path):
    title = 'a "b"\\ \x7f\n\u2028 é'
    (tmp_path / "first.toml").write_text(
        f"base = '{name}'\nmarkets = 2\nname = {json.dumps(title)}"
    )
    done = cdl("show", tmp_path / "first.toml", "--seed", 7)
    (tmp_path / "shown.toml").write_text(done.out, "utf-8")
    expected = cdl_env.load_scenario(name, markets=2, seed=7, name=title, description="")
    assert cdl_env.load_scenario(tmp_path / "shown.toml") == expected
    assert "# Demand: " in done.out
