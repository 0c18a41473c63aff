"""What a reader of a tournament sees, on fixed prices whose scores have closed forms."""

import itertools

import numpy as np
import pytest
from matplotlib.figure import Figure

import cdl_env
from cdl_env import Agent
from cdl_env.report.results import build_page
from cdl_env.studies.tournament.figures import heat_map

# Nash is 8/3, and a firm's best answer to the price r is 2 + r / 4.
MARKET = {"firms": 2, "market": {"alpha": 4, "beta": 1, "gamma": 0.5, "max_price": 6}}
LOW, HIGH = "fixed:price=2.4", "fixed:price=3.1"


class Trained(Agent):
    pretraining_periods = 5000

    def act(self, observation):
        return 1.0


def play(agents, **options):
    return cdl_env.tournament(agents, suite=MARKET, markets=20, periods=10, workers=1, **options)


def table(result, name):
    return next(table for table in build_page(result).tables if table.name == name)


def test_agents_that_start_from_nothing_come_first_and_the_keys_keep_their_meaning():
    result = play([Trained, HIGH, "nash", LOW])
    lines = [
        (line["rank"], line["agent"], line["group"], line["group_rank"])
        for line in result.summary["leaderboard"]
    ]
    assert lines == [
        (1, "nash", "clairvoyant", 1),
        (2, LOW, "from_nothing", 1),
        (3, HIGH, "from_nothing", 2),
        (4, "Trained", "pretrained", 1),
    ]
    assert [row[:2] for row in table(result, "leaderboard").rows] == [["1", LOW], ["2", HIGH]]
    assert [row[:2] for row in table(result, "set_apart").rows] == [
        ["nash*", "1"],
        ["Trained+", "3"],
    ]
    assert str(result).index(HIGH) < str(result).index("nash*")


def test_what_customers_pay_and_regret_have_their_closed_forms():
    result = play(["fixed:price=4"])
    (line,) = result.leaderboard
    # Each firm sells 2 at a price of 4, against 8/3 at 8/3; its best answer earns 9 in place of 8.
    assert line.consumer_surplus_change.mean == pytest.approx(
        (2 + 8 / 3) / 2 * (8 / 3 - 4) / (8 / 3) ** 2
    )
    assert line.regret.mean == pytest.approx(10 * (9 - 8))
    assert table(result, "leaderboard").rows[0][3:] == ["112.5", "11.11", "+43.8"]


@pytest.mark.parametrize(
    ("rank_by", "key", "prices"),
    [
        ("profit", "relative_profit", [3, 2.5, 4]),
        ("revenue-loss", "revenue_loss", [3, 2.5, 4]),
        ("customers", "consumer_surplus_change", [2.5, 3, 4]),
        ("nash_distance", "nash_distance", [2.5, 3, 4]),
        ("regret", "regret", [3, 2.5, 4]),
    ],
)
def test_any_metric_ranks_with_the_best_first(rank_by, key, prices):
    result = play([f"fixed:price={price}" for price in (4, 2.5, 3)], rank_by=rank_by)
    assert result.summary["rank_by"] == key
    assert [(line.rank, line.agent) for line in result.leaderboard] == [
        (rank, f"fixed:price={price}") for rank, price in enumerate(prices, start=1)
    ]


def test_ties_are_those_of_the_metric_that_ranks():
    field = [f"fixed:price={8 / 3 + gap}" for gap in (-0.5, 0.5, 3)]
    assert [
        len(play(field, rank_by=key).leaderboard[0].tied_with)
        for key in ("profit", "nash_distance")
    ] == [0, 1]


def test_a_label_names_an_agent_in_every_table_and_figure():
    field = [
        f"{LOW},label=Ours",
        cdl_env.Firm("fixed", price=3.1, label="Ours"),
        "adaptive:label=Platform",
    ]
    result, plain = play(field), play([LOW, HIGH, "adaptive"])
    names = {LOW: "Ours", HIGH: "Ours #2", "adaptive": "Platform"}
    assert [(line.agent, line.regret) for line in result.leaderboard] == [
        (names[line.agent], line.regret) for line in plain.leaderboard
    ]
    ticks = [
        label.get_text()
        for figure in result.figures.values()
        for label in figure.axes[0].get_yticklabels()
    ]
    assert set(ticks) == set(names.values())
    written = str(
        [result.summary, result.latex, *(rows.to_pydict() for rows in result.tables.values())]
    )
    assert not any(word in written for word in ("fixed", "adaptive", "label="))


def test_lego_is_marked_wherever_it_is_ranked():
    result = play(["lego", "cils"])
    assert ["abstract" in (line.caveat or "") for line in result.leaderboard] == [
        line.agent == "lego" for line in result.leaderboard
    ]
    assert "† lego: written from its paper's abstract" in table(result, "leaderboard").note
    for name in ("leaderboard", "further_measures", "self_play"):
        assert any("lego†" in row for row in table(result, name).rows)
    assert "lego†" in [
        label.get_text() for label in result.figures["revenue_loss"].axes[0].get_yticklabels()
    ]


@pytest.mark.parametrize(
    ("key", "telling"),
    [
        ("relative_profit", [0.4, 0.8, 0.97, 1.02, 1.06, 1.19, 1.6]),
        ("revenue_loss", [0.0, 0.003, 0.05, 1.1, 4]),
    ],
)
def test_a_heat_map_gives_different_values_different_colours(key, telling):
    values, figure = np.array([telling + [telling[2]] * 60]), Figure()
    heat_map(values, ["agent"], ["other"] * values.size, key, "Opponent", figure)
    (image,) = figure.axes[0].images
    colours = image.to_rgba(image.get_array())[0, : len(telling)]
    assert min(np.abs(a - b).sum() for a, b in itertools.combinations(colours, 2)) > 0.15


def test_the_headline_names_no_winner_where_the_table_shows_a_tie():
    clear = build_page(play([LOW, "fixed:price=5"])).lead[0]
    assert f"{LOW} has the highest mean profit" in clear
    result = play([LOW, f"{LOW}000000001", "fixed:price=5"])
    assert table(result, "leaderboard").rows[0][2] == "2"
    tied = build_page(result).lead[0]
    assert "the highest mean profit is a tie between" in tied
    assert " has " not in tied
