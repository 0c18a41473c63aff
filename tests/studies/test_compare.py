"""A comparison's rows are separate runs, and its paired statistics are SciPy's."""

import json
from pathlib import Path
from shutil import copytree

import numpy as np
import pytest
from scipy import stats

import cdl_env
from cdl_env import Firm, InputError
from cdl_env.harness.statistics import Estimate, ratio_values, slope_values
from cdl_env.report.results import build_page

SMALL = {"markets": 6, "periods": 100, "workers": 1}
SMALL_FLAGS = "--markets", 6, "--periods", 100, "--workers", 1
AGENTS, LEVELS = ["cdl", "adaptive", "myopic"], [0.1, 0.4]
MARKET_WIDE = "consumer_surplus_change"
# Nash is at 8/3. At a price p against the same, the best response earns ((4 + p/2) / 2)²,
# and the firm earns p (4 − p/2).
KNOWN = {
    "firms": 2,
    "markets": 2,
    "periods": 100,
    "market": {"alpha": 4, "beta": 1, "gamma": 0.5, "max_price": 6},
}


@pytest.fixture(scope="module")
def swept():
    return cdl_env.compare("linear", AGENTS, vary={"noise.sd": LEVELS}, **SMALL)


def metrics(row):
    return [name for name in row["difference"] if name not in ("regret_slope", MARKET_WIDE)]


def by_market(run, metric):
    return run.tables["markets"][metric].to_numpy().reshape(run.summary["markets"], -1)


def regrets(scenario, agents, **arguments):
    return [
        row["regret"]["mean"]
        for row in cdl_env.compare(scenario, agents, **SMALL, **arguments).rows
    ]


def regret(scenario, firms, seats=None, **overrides):
    return by_market(cdl_env.run(scenario, firms=firms, **SMALL | overrides), "regret")[
        :, :seats
    ].mean()


def test_rows_equal_separate_runs_and_differences_equal_scipys(swept):
    assert [(row["vary"], row["agent"]) for row in swept.rows] == [
        ({"noise.sd": s}, a) for s in LEVELS for a in AGENTS
    ]
    for row in swept.rows:
        run, first = (
            cdl_env.run("linear", firms=[a] * 2, **SMALL, **row["vary"])
            for a in (row["agent"], "cdl")
        )
        assert Estimate.from_dict(row[MARKET_WIDE]).ci95 == pytest.approx(
            run.consumer_surplus_change.ci95
        )
        for name in metrics(row):
            assert row[name]["mean"] == pytest.approx(
                np.mean([firm[name]["mean"] for firm in run.summary["firms"]])
            )
        for name in ("regret", "profit", "revenue_loss"):
            mine, theirs = (by_market(each, name).mean(axis=1) for each in (run, first))
            assert row[name]["ci95"] == pytest.approx(
                stats.ttest_1samp(mine, 0).confidence_interval()
            )
            if row["agent"] == "cdl":
                assert (row["difference"][name], row["p_value"][name]) == (
                    {"mean": 0, "ci95": [0, 0]},
                    None,
                )
                continue
            test = stats.ttest_rel(mine, theirs)
            assert row["difference"][name]["mean"] == pytest.approx(mine.mean() - theirs.mean())
            assert row["difference"][name]["ci95"] == pytest.approx(test.confidence_interval())
            assert row["p_value"][name] == pytest.approx(test.pvalue)


def test_against_rivals_a_row_is_seat_0_of_a_run():
    for row in cdl_env.compare("linear_3", ["cdl", "myopic"], rivals="adaptive", **SMALL).rows:
        seat = cdl_env.run(
            "linear_3", firms=[row["agent"], "adaptive", "adaptive"], **SMALL
        ).summary["firms"][0]
        for name in metrics(row):
            assert [row[name]["mean"], *row[name]["ci95"]] == pytest.approx(
                [seat[name]["mean"], *seat[name]["ci95"]]
            )


def test_fixed_prices_have_the_closed_forms():
    result = cdl_env.compare(KNOWN, ["fixed", "nash"], vary={"price": [2, 5]})
    for fixed, nash in zip(result.rows[::2], result.rows[1::2], strict=True):
        p, best = fixed["vary"]["price"], 8 / 3
        assert fixed["regret"]["mean"] == pytest.approx(
            100 * (((4 + p / 2) / 2) ** 2 - p * (4 - p / 2))
        )
        assert fixed["regret_slope"]["mean"] == pytest.approx(1)
        assert fixed[MARKET_WIDE]["mean"] == pytest.approx(
            (4 - p / 2 + best) / 2 * (best - p) / best**2
        )
        assert nash["regret_slope"]["mean"] is None
    assert "price changes fixed, and not nash." in build_page(result).lead


def test_the_slope_is_the_least_squares_fit_to_the_plotted_curve(swept):
    curves = swept.tables["over_time"].to_pandas().query("metric == 'regret' and period >= 10")
    for row, (_, curve) in zip(
        swept.rows, curves.groupby(["setting", "agent"], sort=False), strict=True
    ):
        fit = stats.linregress(np.log(curve["period"]), np.log(curve["mean"]))
        assert (len(curve), row["regret_slope"]["mean"]) == (11, pytest.approx(fit.slope))


def test_paired_intervals_of_slopes_and_ratios_cover_the_truth():
    random, x, covered = np.random.default_rng(0), np.array([10, 30, 100]), []
    for _ in range(400):
        level = random.lognormal(0, 0.4, (60, 1))
        one, other = (level * x**slope * random.gamma(20, 1 / 20, (60, 3)) for slope in (0.7, 0.5))
        slopes = slope_values(x, one) - slope_values(x, other)
        ratios = ratio_values(one[:, 0], level[:, 0]) - ratio_values(other[:, 0], level[:, 0])
        pairs = ((Estimate.of(slopes).ci95, 0.2), (Estimate.of(ratios).ci95, 10**0.7 - 10**0.5))
        covered.append([low < truth < high for (low, high), truth in pairs])
    assert np.mean(covered, axis=0) == pytest.approx([0.95, 0.95], abs=0.03)


def test_a_grid_over_firms_and_periods():
    result = cdl_env.compare(
        "logit", "cdl", vary={"firms": np.array([1, 3]), "periods": range(20, 60, 20)}, **SMALL
    )
    assert [tuple(row["vary"].values()) for row in result.rows] == [
        (1, 20),
        (1, 40),
        (3, 20),
        (3, 40),
    ]
    assert [row["regret"]["mean"] for row in result.rows] == pytest.approx(
        [regret("logit", **row["vary"]) for row in result.rows]
    )
    assert (result.summary["firms"], result.summary["periods"], result.summary["markets"]) == (
        None,
        None,
        6,
    )
    for slope, short, long in zip(
        result.summary["horizon_slopes"], result.rows[::2], result.rows[1::2], strict=True
    ):
        assert slope["vary"] == {"firms": short["vary"]["firms"]}
        assert slope["mean"] == pytest.approx(
            np.log2(long["regret"]["mean"] / short["regret"]["mean"])
        )
    assert "horizon_slopes" in result.latex


@pytest.mark.parametrize(
    ("arguments", "agents", "played"),
    [
        (
            {"vary": {"window": [9]}},
            ["cdl", "myopic", "myopic:window=20"],
            ["cdl", "myopic:window=9", "myopic:window=20"],
        ),
        ({"vary": {"myopic.window": [9]}}, ["myopic", "cdl"], ["myopic:window=9", "cdl"]),
        ({"vary": {"mechanism": ["cdl", "adaptive"]}}, ["cdl"], ["cdl", "adaptive"]),
        (
            {"vary": {"growth": [1.5]}},
            ["cdl", "adaptive"],
            ["cdl:mechanism=cdl:growth=1.5", "adaptive:growth=1.5"],
        ),
        ({"mechanism": "adaptive"}, ["cdl"], ["adaptive"]),
        ({"firms.window": 9}, ["myopic"], ["myopic:window=9"]),
    ],
)
def test_what_a_key_reaches(arguments, agents, played):
    assert regrets("linear", agents, **arguments) == pytest.approx(
        [regret("linear", [each] * 2) for each in played]
    )


@pytest.mark.parametrize(
    ("arguments", "seats"),
    [
        ({"rivals": "myopic", "vary": {"window": [9]}}, [["myopic:window=9", "myopic"]]),
        ({"rivals": "myopic", "vary": {"rivals.window": [9]}}, [["myopic", "myopic:window=9"]]),
        ({"rivals": "fixed", "vary": {"price": [2]}}, [["myopic", "fixed:price=2"]]),
        (
            {"vary": {"rivals": ["cdl", Firm("fixed", price=2)]}},
            [["myopic", "cdl"], ["myopic", "fixed:price=2"]],
        ),
    ],
)
def test_what_a_key_reaches_among_rivals(arguments, seats):
    assert regrets("linear", "myopic", **arguments) == pytest.approx(
        [regret("linear", each, 1) for each in seats]
    )


@pytest.mark.parametrize("mechanism", ["adaptive", "none"])
def test_cdl_is_the_papers_whatever_the_scenarios_mechanism(mechanism):
    scenario = cdl_env.load_scenario("linear", mechanism=mechanism)
    assert regrets(scenario, "cdl", vary={"growth": [2, 1.5]}) == pytest.approx(
        [regret("linear", 2, growth=growth) for growth in (2, 1.5)]
    )


def test_a_row_says_which_mechanism_it_followed():
    result = cdl_env.compare("linear", ["cdl", "myopic"], mechanism="adaptive", **SMALL)
    assert [row["mechanism"] for row in result.rows] == ["adaptive", None]
    assert "cdl learns with the mechanism adaptive." in build_page(result).lead


def posting(price):
    class Mine(cdl_env.Agent):
        def __init__(self, alpha=1.0, rule=None):
            self.price = alpha * price if rule is None else rule()

        def act(self, observation):
            return self.price

    return Mine


def test_agents_and_values_that_print_alike_keep_their_own_results(tmp_path):
    rows = cdl_env.compare(KNOWN, [posting(2), posting(3)]).rows
    assert [(row["agent"], row["mean_price"]["mean"]) for row in rows] == [
        ("Mine", 2),
        ("Mine #2", 3),
    ]
    rows = cdl_env.compare(KNOWN, posting(2), vary={"rule": [lambda: 1, lambda: 4]}).rows
    assert [(row["vary"]["rule"], row["mean_price"]["mean"]) for row in rows] == [
        ("<lambda>", 1),
        ("<lambda> #2", 4),
    ]


def test_an_agent_that_no_varied_key_affects_is_played_once():
    started = []

    class Baseline(posting(2)):
        def start(self, seat):
            started.append(seat.firm)

    cdl_env.compare(
        KNOWN, [Baseline, "fixed"], vary={"price": [1, 3, 4], "cost": [0, 0.5]}, workers=1
    )
    assert started == [0, 1] * 2


def test_a_label_names_an_agent_everywhere_and_never_merges_two():
    agents = [
        Firm("fixed", price=2, label="Ours"),
        "fixed:price=3,label=Ours",
        "fixed:price=4,label=Ours #2",
    ]
    result = cdl_env.compare(KNOWN, agents, rivals="robust:label=Them", vary={"cost": [0, 0.5]})
    names = ["Ours", "Ours #3", "Ours #2"]
    assert [(row["agent"], row["mean_price"]["mean"]) for row in result.rows[:3]] == list(
        zip(names, [2, 3, 4], strict=True)
    )
    assert [
        text.get_text() for text in result.figures["profit_by_cost"].legends[0].get_texts()
    ] == names
    assert "against Them" in repr(result)
    assert "fixed" not in repr(result) + "".join(result.latex.values())
    scenario = cdl_env.load_scenario("linear", mechanism="adaptive")
    rows = cdl_env.compare(scenario, ["cdl:label=Paper", "robust:label=New"], **SMALL).rows
    assert [(row["agent"], row["mechanism"]) for row in rows] == [
        ("Paper", "cdl"),
        ("New", "robust"),
    ]


def test_a_key_of_both_the_market_and_an_agent_must_be_spelled_out():
    with pytest.raises(InputError, match=r"market\.alpha or agents\.alpha"):
        cdl_env.compare(KNOWN, posting(2), vary={"alpha": [1, 2]})
    (row,) = cdl_env.compare(
        KNOWN, posting(2), vary={"agents.alpha": [1.5], "market.alpha": [5]}
    ).rows
    assert (row["mean_price"]["mean"], row["units"]["mean"]) == (3, 3.5)


def test_warnings_name_their_setting_and_agent():
    result = cdl_env.compare(KNOWN, ["nash", posting(7)], vary={"max_price": [2, 6, 8]})
    limit, clipped = result.warnings
    assert limit.startswith("At max_price=2: The Nash price is on the limit")
    assert clipped.startswith("At max_price=2; max_price=6: With Mine: 100.0% of the prices")


def test_the_lead_names_a_winner_only_where_the_paired_interval_does():
    def lead(*agents, **arguments):
        return " ".join(build_page(cdl_env.compare(KNOWN, agents, **arguments)).lead[:2])

    assert lead("nash", "fixed:price=4") == "Lowest regret: nash. Highest profit: fixed:price=4."
    assert lead("nash", "fixed:price=4", markets=1).startswith("Lowest regret: too close to call")
    assert lead("nash", "fixed", vary={"price": [1, 3, 4]}).endswith(
        "fixed in 2 of 3 settings; nash in 1 of 3 settings."
    )
    assert lead("random", "random").startswith("Lowest regret: too close to call.")


def test_rounding_error_is_neither_regret_nor_a_difference():
    result = cdl_env.compare(
        "linear", ["nash", "fixed:price=0.3", f"fixed:price={0.1 + 0.2}"], **SMALL
    )
    assert build_page(result).tables[0].rows[0][:3] == ["nash", "0", "n/a"]
    result = cdl_env.compare("linear", ["fixed:price=0.3", f"fixed:price={0.1 + 0.2}"], **SMALL)
    assert set(result.rows[1]["p_value"].values()) == {None}


def test_regret_against_the_horizon_is_logarithmic_beside_an_agent_with_none():
    (axes,) = (
        cdl_env.compare(KNOWN, ["nash", "fixed"], vary={"periods": [10, 20]})
        .figures["regret_by_periods"]
        .axes
    )
    assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log")


def test_the_figures_show_the_rows(swept):
    for setting, axes in enumerate(swept.figures["regret"].axes):
        assert (axes.get_xscale(), axes.get_yscale(), len(axes.collections)) == (
            "log",
            "log",
            len(AGENTS),
        )
        for row, curve, fit in zip(
            swept.rows[3 * setting :], axes.lines[::2], axes.lines[1::2], strict=False
        ):
            assert curve.get_xydata()[-1] == pytest.approx([100, row["regret"]["mean"]])
            run, rise = np.log(fit.get_xydata()[-1] / fit.get_xydata()[0])
            assert rise / run == pytest.approx(row["regret_slope"]["mean"])
    (axes,) = swept.figures["profit_by_noise_sd"].axes
    for place, bars in zip(range(len(AGENTS)), axes.containers, strict=True):
        expected = [
            [row["vary"]["noise.sd"], row["profit"]["mean"]] for row in swept.rows[place::3]
        ]
        assert bars.lines[0].get_xydata().tolist() == expected


@pytest.mark.slow
def test_the_command_stores_resumes_and_reports(cdl, tmp_path, swept, monkeypatch):
    monkeypatch.setattr(
        "cdl_env.studies.compare.page.sweep_figures", lambda *_: []
    )  # slow, and drawn above
    command = (
        "compare",
        "linear",
        "--agents",
        *AGENTS,
        "--vary",
        "noise.sd=.1,0.4",
        *SMALL_FLAGS,
        "--out",
        tmp_path,
    )
    assert json.loads(cdl(*command, "--json").out) == swept.summary
    stored = cdl_env.load_results(tmp_path)
    assert (type(stored), stored.tables) == (cdl_env.CompareResult, swept.tables)
    assert (tmp_path / "tables" / "differences.tex").read_text("utf-8") == swept.latex[
        "differences"
    ]
    lost, *kept = sorted((tmp_path / "shards").glob("*.npz"))
    assert kept
    times = [shard.stat().st_mtime_ns for shard in kept]
    lost.unlink()
    assert json.loads(cdl(*command, "--json").out)["rows"] == swept.rows
    assert [shard.stat().st_mtime_ns for shard in kept] == times
    assert "Paired differences from cdl" in cdl("report", tmp_path).out
    assert "different study" in cdl(*command, "--rivals", "cdl").err


def test_workers_change_nothing(swept):
    assert (
        cdl_env.compare("linear", AGENTS, vary={"noise.sd": LEVELS}, **SMALL | {"workers": 2}).rows
        == swept.rows
    )


def test_the_command_reads_lists_tables_and_options(cdl):
    varied = (
        "--vary",
        "cost=[0,1],0",
        "--vary",
        "mechanism=cdl:growth=1.5,initial_interval=2,adaptive",
    )
    done = cdl(
        "compare",
        "linear",
        "--agents",
        "cdl",
        *varied,
        "--with",
        "noise.sd=0",
        *SMALL_FLAGS,
        "--json",
    )
    rows = json.loads(done.out)["rows"]
    assert [tuple(row["vary"].values()) for row in rows] == [
        (cost, mechanism)
        for cost in ([0, 1], 0)
        for mechanism in ("cdl:growth=1.5,initial_interval=2", "adaptive")
    ]
    assert rows[0]["regret"]["mean"] == pytest.approx(
        regret("linear", 2, **rows[0]["vary"], noise={"sd": 0})
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "agents: name the agents"),
        ("cdl lego", "Write --agents once before"),
        ("--agents cdl myopc", "Did you mean 'myopic'"),
        ("--agents cdl --vary noise.sd", "Write KEY=V1,V2"),
        ("--agents cdl --vary noise.sd=0.1 0.2", "unknown agent '0.2'"),
        ("--agents cdl --vary noise.sd=0.1 cost=1", "one word too many"),
        ("--agents cdl --vary sd=1,2", "such as noise.sd"),
        ("--agents myopic --vary windw=9", "Did you mean 'window'"),
        ("--agents cdl --vary window=9", "nor an option of these agents"),
        ("--agents cdl --vary noise.sd=0.1,-1", "at noise.sd=-1:"),
        ("--agents cdl --vary noise.sd=0.1,nan", "at noise.sd=nan:"),
        ("--agents myopic --vary window=9,x", "at window=x:"),
        ("--agents cdl --vary cost=1,1.0", "twice"),
        ("--agents cdl --vary cost=1 --vary market.cost=2", "change the same value"),
        ("--agents myopic:window=5 --vary window=9", "fixes that option"),
        ("--agents cdl --with firms=cdl,myopic", "Give a number of firms"),
        ("--agents cdl --rivals cdl,myopic", "--vary rivals="),
        ("--agents cdl --rivals myopic --with firms=1", "no seat"),
        (
            "--agents myopic shade --vary mechanism=cdl,none",
            "at mechanism=none: shade needs a platform",
        ),
        ("--agents cdl --vary rivals.window=9", "no rivals"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(cdl, tmp_path, words, message):
    done = cdl("compare", "linear", *words.split(), "--out", tmp_path / "out")
    assert (done.status, done.out) == (2, "")
    assert message in done.err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "vary", ["noise.sd=1,2", {"noise.sd": 0.1}, {"noise.sd": []}, {"seed": range(5000)}]
)
def test_vary_must_be_a_table_of_lists_of_bearable_size(vary):
    with pytest.raises(InputError, match="vary: "):
        cdl_env.compare("linear", "cdl", vary=vary)


def test_a_stored_comparison_opens_and_still_has_the_same_numbers(cdl, tmp_path):
    stored = cdl_env.load_results(
        copytree(Path(__file__).parents[1] / "fixtures" / "compare" / "v1", tmp_path / "old")
    )
    vary = {entry["key"]: entry["values"] for entry in stored.summary["vary"]}
    again = cdl_env.compare(
        tmp_path / "old" / "scenario.toml", stored.summary["agents"], vary=vary, workers=1
    )
    assert set(stored.tables) == {"scores", "over_time", "markets"}
    for name in ("mean", "difference_ci95_low"):
        assert again.tables["scores"][name].to_numpy() == pytest.approx(
            stored.tables["scores"][name].to_numpy()
        )


@pytest.mark.parametrize("before", [[], ["semilog"]])
def test_the_scenario_itself_can_vary(cdl, before):
    words = "--agents", "cdl", "--vary", "scenario=linear_3,logit", "--with", "cost=0.5"
    summary = json.loads(cdl("compare", *before, *words, *SMALL_FLAGS, "--json").out)
    assert summary["scenario"] == "linear_3, logit"
    assert [row["regret"]["mean"] for row in summary["rows"]] == pytest.approx(
        [regret("linear_3", 3, cost=0.5), regret("logit", 2, cost=0.5)]
    )


def test_varying_the_owners_simulates_a_merger():
    result = cdl_env.compare(KNOWN, "nash", vary={"owners": [[0, 1], [0, 0]]})
    assert [row["mean_price"]["mean"] for row in result.rows] == pytest.approx([8 / 3, 4])
    assert "Mean price" in str(result)


def test_against_rivals_an_agent_takes_all_the_seats_of_the_first_owner():
    (row,) = cdl_env.compare(
        "linear_3", "fixed:price=2", rivals="fixed:price=3", owners=["a", "b", "a"], **SMALL
    ).rows
    firms = [f"fixed:price={price}" for price in (2, 3, 2)]
    run = cdl_env.run("linear_3", firms=firms, owners=["a", "b", "a"], **SMALL)
    assert row["profit"]["mean"] == pytest.approx(by_market(run, "profit")[:, [0, 2]].mean())
    assert row["revenue_loss"]["mean"] == pytest.approx(run.owners[0].revenue_loss.mean)


@pytest.mark.parametrize("others", [1, 5])
def test_an_agent_without_regret_stays_in_the_legend(others):
    agents = ["nash", *(f"fixed:price={price + 1}" for price in range(others))]
    figure = cdl_env.compare(KNOWN, agents).figures["regret"]
    legend = figure.axes[0].get_legend() or figure.legends[0]
    labels = [text.get_text() for text in legend.get_texts()]
    assert (labels[0], len(labels)) == ("nash: no positive regret", len(agents))


class Tourists(cdl_env.MarketRule):
    def __init__(self, extra=0.0, price=0.0):
        self.extra = extra

    def demand(self, curve, prices):
        return curve(prices) + self.extra


@pytest.mark.parametrize("key", ["extra", "Tourists.extra", "rules.extra", "rules.0.extra"])
def test_an_option_of_a_users_rule_can_vary(key):
    rows = cdl_env.compare(KNOWN, "fixed:price=2", rules=[Tourists], vary={key: [1, 2]}).rows
    assert [row["units"]["mean"] for row in rows] == pytest.approx([4, 5])


def test_an_option_that_several_have_must_be_spelled_out():
    with pytest.raises(InputError, match=r"rules\.0\.extra"):
        cdl_env.compare(KNOWN, "fixed", rules=[Tourists, Tourists], vary={"extra": [1]})
    with pytest.raises(InputError, match=r"rules\.price or agents\.price"):
        cdl_env.compare(KNOWN, "fixed", rules=[Tourists], vary={"price": [1]})
