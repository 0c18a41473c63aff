import pytest
from cdl_agents.baselines import Fixed

from cdl_env import Agent, Firm
from cdl_env.plugins.agents import build_agent, own_platform


class Labelled(Agent):
    def __init__(self, label="none"):
        self.options = {"label": label}

    def act(self, observation):
        return 1.0


class TakesAnything(Agent):
    def __init__(self, **options):
        self.options = options

    def act(self, observation):
        return 1.0


class PassesOnToLabelled(Labelled):
    def __init__(self, **options):
        super().__init__(**options)


class PassesOnToFixed(Fixed):
    def __init__(self, **options):
        self.options = options
        super().__init__(**options)


@pytest.mark.parametrize("cls", [Labelled, TakesAnything, PassesOnToLabelled])
def test_an_agent_that_takes_a_label_receives_it(cls):
    assert build_agent(Firm(cls, label="Ours")).options == {"label": "Ours"}


def test_other_agents_and_mechanisms_do_not_receive_the_label():
    assert build_agent(Firm(PassesOnToFixed, price=3, label="Ours")).options == {"price": 3}
    ours, theirs = (own_platform(Firm("robust", label=label))[0] for label in ("Ours", "Theirs"))
    assert ours.options == {}
    assert ours.same_as(theirs)
