from collections.abc import Iterable
from typing import Protocol, TypedDict

import pytest
from cdl_agents.baselines import Fixed

from cdl_env import Agent, Firm, InputError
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


class Model(Protocol):
    def predict(self, x): ...


class Settings(TypedDict):
    speed: float


class Annotated(TakesAnything):
    def __init__(
        self,
        model: Model | None = None,
        settings: Settings | None = None,
        menu: Iterable[float] = (),
        menus: dict[str, Iterable[float]] | None = None,
    ):
        super().__init__(model=model, settings=settings, menu=menu, menus=menus)


def test_an_annotation_that_cannot_be_checked_lets_the_value_through():
    given = {"model": object(), "settings": {"speed": 1.0}}
    assert build_agent(Firm(Annotated, **given)).options.items() >= given.items()


def test_an_iterable_can_be_read_by_every_instance():
    options = build_agent(Firm(Annotated, menu=[2, 3], menus={"a": [4]})).options
    assert (options["menu"], options["menus"]) == ([2.0, 3.0], {"a": [4.0]})
    with pytest.raises(InputError, match=r"option menu is an iterator.*Give a list"):
        build_agent(Firm(Annotated, menu=iter([2, 3])))
