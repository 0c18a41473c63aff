"""Every command reads a list of agents in one way."""

import json

import pytest

SMALL = ["--markets=2", "--periods=3", "--workers=1", "--json"]


@pytest.mark.parametrize(
    "words",
    [
        "linear --firms keep match random",
        "linear --firms keep --firms match --firms random",
        "linear --firms keep match --firms random",
        "linear --firms=keep match,random",
        "linear --firms keep --seed 1 match --firms random",
        "--firms keep match random linear",
        "--firms keep match random --seed 1 linear",
    ],
)
def test_no_agent_is_dropped_or_reordered(words, cdl):
    firms = json.loads(cdl("run", *words.split(), "--with=gamma=0.1", *SMALL).out)["firms"]
    assert [firm["agent"] for firm in firms] == ["keep", "match", "random"]


@pytest.mark.parametrize(
    "words", ["run linear keep --firms match", "tournament keep", "deviate linear --to keep seed=1"]
)
def test_a_word_that_belongs_to_no_list_is_refused(words, cdl):
    done = cdl(*words.split(), *SMALL)
    assert done.status == 2
    assert "is one word too many" in done.err
