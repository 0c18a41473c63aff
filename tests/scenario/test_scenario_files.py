import pytest
from hypothesis import given
from hypothesis import strategies as st

from cdl_env import InputError, Noise, load_scenario
from cdl_env.scenario.text import read_tables

TEMPLATE = "periods = 100\n{}\nseed = 1\n[market]\nalpha = 4\n"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("gamma = 0,3", "without commas"),
        ("markets = 10,000", "without commas"),
        ("markets = 10.000", "could be 10 or 10000"),
        ("```toml", "Markdown fence"),
        ("demand = linear", "text in quotes"),
        ("firms = [cdl, myopic]", "text in quotes"),
        ("floor = True", "lower case"),
        ("demand = “linear”", "straight quotes"),
        ("gamma = .3  # was = 0,3 in “old”", "not valid TOML: Invalid value (at line 2, column 9)"),
        ("periods = 5", "not valid TOML: Cannot overwrite"),
    ],
)
def test_a_slip_gets_its_cause_and_its_line(line, cause):
    with pytest.raises(InputError) as raised:
        read_tables(TEMPLATE.format(line).encode(), "shop.toml")
    assert f"shop.toml, line 2: {line}" in str(raised.value)
    assert cause in str(raised.value).partition("<- ")[2]


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        (b"# nothing yet\n", "is empty"),
        (b'firms = [\n"cdl"\n"cdl"]', "line 3.*Unclosed array"),
        (b'firms = [\n"cdl",\n"cdl"\n', "line 3.*Unclosed array"),
        (b"firms = [\n{ agent = cdl },\n]", "line 2.*text in quotes"),
    ],
)
def test_a_fault_of_the_whole_file_or_of_several_lines(raw, message):
    with pytest.raises(InputError, match=message):
        read_tables(raw, "shop.toml")


@pytest.mark.parametrize("name", ["Café", "Größe", "Promoção 5 €", "Été #1", "Jäätelö"])
def test_western_names_read_the_same_in_every_encoding(name):
    line = f'name = "{name}"'
    for raw in (line.encode("cp1252"), line.encode() + b"\n# \xe9", line.encode("utf-16")):
        assert read_tables(raw, "shop.toml") == {"name": name}


@given(st.binary(max_size=30) | st.text("a1 =.,[]{}\"'#\\\n", max_size=30).map(str.encode))
def test_any_bytes_give_tables_or_one_line_that_names_the_file(raw):
    try:
        outcome = read_tables(raw, "shop.toml")
    except InputError as error:
        outcome = str(error)
    assert isinstance(outcome, dict) or ("shop.toml" in outcome and "\n" not in outcome)


def test_a_file_gives_only_what_differs_from_its_base(tmp_path):
    (tmp_path / "shops").mkdir()
    (tmp_path / "shops/mine.py").touch()
    (tmp_path / "shops/first.toml").write_text(
        'base = "logit"\nfirms = ["cdl", "mine.py:A"]\n'
        '[market]\ncost = 1\nnoise = { kind = "uniform", sd = 1 }'
    )
    (tmp_path / "shops/second.toml").write_text(
        'base = "first.toml"\n[market.noise]\nrelative = 0.2'
    )
    (tmp_path / "third.toml").write_text(
        'base = "shops/second.toml"\nperiods = 50\nmechanism = "adaptive"'
    )
    assert load_scenario(tmp_path / "third.toml", seed=3) == load_scenario(
        "logit",
        name="third",
        description="",
        firms=["cdl", f"{tmp_path / 'shops/mine.py'}:A"],
        cost=1,
        noise=Noise(kind="uniform", relative=0.2),
        periods=50,
        mechanism="adaptive",
        seed=3,
    )
    assert load_scenario({"base": "linear", "market": {"demand": "logit"}}).market.gamma is None


def test_a_base_that_is_missing_or_circular_is_refused(tmp_path):
    for name, base in {"a": "b.toml", "b": "./a.toml", "c": "c.toml", "d": "lienar"}.items():
        (tmp_path / f"{name}.toml").write_text(f'base = "{base}"')
    for name, message in {
        "a": r"circle.*a\.toml -> .*b\.toml -> .*a\.toml",
        "c": "circle",
        "d": "base of.*'linear'",
    }.items():
        with pytest.raises(InputError, match=message):
            load_scenario(tmp_path / f"{name}.toml")
    with pytest.raises(InputError, match=r"Did you mean .*a\.toml"):
        load_scenario(tmp_path / "a")
