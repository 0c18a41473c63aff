import json

import numpy as np
import pytest

import cdl_env

EXACT = {"alpha": 4, "beta": 1, "gamma": 0.5, "noise": {"sd": 0}, "markets": 2, "periods": 7}
FIXED = ["fixed:price=2", "fixed:price=4"]
STEP = [{"parameter": "alpha", "step": {"at": 5, "factor": 0.5}}]


def words(result):
    return " ".join(repr(result).split())


def test_regret_units_and_consumer_surplus_by_hand():
    result = cdl_env.run(firms=FIXED, cost=1, min_price=1, **EXACT)
    # Nash: 10/3 each, selling 7/3.
    # At (2, 4) they sell 4 and 1, earn 4 and 3, and could earn 6.25 and 4.
    assert [firm.regret.mean for firm in result.firms] == pytest.approx([7 * 2.25, 7 * 1])
    assert [firm.units.mean for firm in result.firms] == pytest.approx([4, 1])
    surplus = ((4 + 7 / 3) * (10 / 3 - 2) + (1 + 7 / 3) * (10 / 3 - 4)) / 2 / (2 * 10 / 3 * 7 / 3)
    assert result.summary["consumer_surplus_change"]["mean"] == pytest.approx(surplus)
    assert result.consumer_surplus_change.mean == pytest.approx(surplus)
    assert result.tables["consumers"]["mean"].to_pylist() == pytest.approx([surplus] * 7)
    assert result.tables["markets"]["consumer_surplus_change"].to_pylist() == pytest.approx(
        [surplus] * 4
    )


def test_a_run_says_what_happened_and_where():
    text = words(cdl_env.run(firms=FIXED, names=["Acme", "Bolt"], cost=1, min_price=1, **EXACT))
    assert text.startswith(
        "Run of linear On average, a firm's price was 20% to 40% away from Nash. "
        "A firm lost 25% to 36% of the profit"
    )
    assert "Demand: linear. Noise: none. Mechanism: none." in text
    assert "Acme (fixed:price=2)" in text
    assert "evenue" not in text
    text = words(cdl_env.run("logit", mechanism="adaptive", markets=2, periods=50))
    assert "Demand: logit. Noise: normal, sd 5% of demand. Mechanism: adaptive." in text
    assert "0 cdl on adaptive" in text
    assert "of the revenue that" in text


def test_a_label_names_a_firm_in_tables_and_legends():
    result = cdl_env.run(firms=["adaptive:label=Ours", "fixed:price=2,label=Ours"], **EXACT)
    assert [(firm.agent, firm.label) for firm in result.firms] == [
        ("adaptive", "Ours"),
        ("fixed", "Ours"),
    ]
    assert "0 Ours &" in result.latex["scores"]
    assert set(result.tables["markets"]["agent"].to_pylist()) == {"Ours"}
    legend = [text.get_text() for text in result.figures["regret"].legends[0].get_texts()]
    assert legend == ["Firm 0 (Ours)", "Firm 1 (Ours)"]


def test_the_first_markets_path_is_the_full_paths():
    setting = {"markets": 3, "periods": 3000, "workers": 1}
    first = cdl_env.run(**setting).tables["first_market"]
    full = cdl_env.run(**setting | {"markets": 1}, full_path=True)
    path = full.tables["path"]["price"].to_numpy().reshape(3000, 2)
    np.testing.assert_allclose(
        first["price"], path[first["period"].to_numpy() - 1, first["firm"]], rtol=1e-7
    )
    assert first["nash_price"].to_pylist()[-2:] == [firm.nash_price.mean for firm in full.firms]


def test_under_moving_demand_nash_moves():
    result = cdl_env.run(firms=[f"fixed:price={8 / 3}"] * 2, changes=STEP, checkpoints=[5], **EXACT)
    assert result.tables["first_market"]["nash_price"].to_pylist()[::2] == pytest.approx(
        [8 / 3] * 5 + [4 / 3] * 2
    )
    assert result.firms[0].nash_price.mean == pytest.approx((5 * 8 / 3 + 2 * 4 / 3) / 7)
    gains = [
        row["mean"]
        for row in result.tables["over_time"].to_pylist()
        if row["metric"] == "profit_gain"
    ]
    assert gains[0] == pytest.approx(0, abs=1e-9)
    assert "moving by a step" in words(result)
    assert "prices" not in result.figures
    assert result.figures["first_market"].axes[0].lines[1].get_ydata()[[0, -1]] == pytest.approx(
        [8 / 3, 4 / 3]
    )


def test_each_undefined_value_is_explained():
    apart = cdl_env.run(firms=FIXED, **EXACT | {"gamma": 0})
    assert "joint monopoly" in apart.summary["null_reasons"]["profit_gain"]
    assert "Profit gain is n/a where joint monopoly" in words(apart)
    barely = cdl_env.run(firms=FIXED, **EXACT | {"gamma": 0.01})
    assert "unreliable for both firms" in barely.warnings[0]
    idle = cdl_env.run(
        firms=FIXED, **EXACT | {"alpha": [9, 0.1], "gamma": 0.1, "min_price": 2, "floor": True}
    )
    assert "earned nothing" in idle.summary["null_reasons"]["revenue_loss"]
    assert "Revenue loss is n/a where" in words(idle)
    alone = cdl_env.run(firms=FIXED[:1], **EXACT | {"markets": 1})
    assert (alone.warnings, "n/a" in words(alone), "no intervals" in words(alone)) == (
        [],
        False,
        True,
    )


@pytest.mark.parametrize(
    ("arguments", "labels"),
    [
        ("--firms 3", ["cdl"] * 3),
        ("--firms cdl myopic:window=5 --mechanism adaptive", ["cdl", "myopic:window=5"]),
        ("--firms cdl,random --firms random", ["cdl", "random", "random"]),
        ("--firms myopic myopic --with firms.1.window=9", ["myopic", "myopic:window=9"]),
    ],
)
def test_the_command_changes_the_firms_and_the_mechanism(arguments, labels, cdl):
    summary = json.loads(
        cdl("run", "logit", *arguments.split(), "--markets", 2, "--periods", 9, "--json").out
    )
    assert [firm["label"] for firm in summary["firms"]] == labels
    assert summary["mechanism"] == ("adaptive" if "adaptive" in arguments else "cdl")


@pytest.mark.parametrize(
    "arguments", ["myopic", "--with seed=1 cost=1", "--firms cdl --with seed=1 cost=1"]
)
def test_a_stray_word_is_refused(arguments, cdl):
    done = cdl("run", "linear", *arguments.split())
    assert (done.status, "--with before each change" in done.err) == (2, True)


def test_owners_are_scored_by_their_joint_best_response():
    result = cdl_env.run(firms=FIXED, owners=["Acme", "Acme"], **EXACT)
    # They sell 4 and 1, and earn 12. Joint monopoly is 4 each, which sells 2 each and earns 16.
    (owner,) = result.owners
    assert (owner.name, owner.firms) == ("Acme", [0, 1])
    scores = [owner.profit.mean, owner.regret.mean, owner.revenue_loss.mean]
    assert scores == pytest.approx([12, 7 * 4, 0.25])
    assert result.tables["owners"]["regret"].to_pylist() == pytest.approx([28, 28])
    assert "An owner lost 25%" in words(result)
    assert "Acme &" in result.latex["owners"]
    assert cdl_env.run(firms=FIXED, **EXACT).owners == []


def test_the_platform_takes_its_commission_and_its_fees():
    rules = {"fee": 0.5, "outsiders": True}
    result = cdl_env.run(firms=FIXED, commission=0.25, enforcement=rules, **EXACT)
    assert result.platform_revenue.mean == pytest.approx(0.25 * 12 + 2 * 0.5)
    assert result.tables["markets"]["platform_revenue"].to_pylist() == pytest.approx([4] * 4)
    assert "The platform took 4" in words(result)


def test_a_plot_of_many_firms_has_them_all():
    firms = ["keep"] * 8 + ["random"]
    result = cdl_env.run("logit", firms=firms, markets=2, periods=5)
    for name in ("first_market", "regret"):
        figure = result.figures[name]
        legend = [text.get_text() for text in figure.legends[0].get_texts()]
        assert legend[:2] == ["keep (8 of 9)", "random (1 of 9)"]
        assert len(figure.axes[0].lines) >= 9


def test_no_interval_passes_what_is_possible():
    result = cdl_env.run("logit", firms=["keep", "random"], markets=2, periods=3, seed=1)
    rows = result.tables["over_time"].to_pandas()
    for metric, highest in {"revenue_loss": 1, "price": 6, "units": np.inf}.items():
        chosen = rows[rows.metric == metric]
        assert chosen.ci95_low.min() == 0
        assert chosen.ci95_high.max() <= highest
