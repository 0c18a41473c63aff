"""Places where two parts of the product meet."""

import pytest

import cdl_env
from cdl_env.plugins.agents import build_agent
from cdl_env.plugins.remote import RemoteAgent, remote_agents
from cdl_env.toolkit import InnerAgent

SMALL = {"markets": 3, "periods": 20, "workers": 1}


class Paid(RemoteAgent):
    def ask(self, observation):
        pass

    def act(self, observation):
        return 3.0


class Wraps(cdl_env.Agent):
    def __init__(self):
        self.inner = InnerAgent(Paid, "base")

    def act(self, observation):
        return self.inner.act(observation)


class Markups(cdl_env.OwnerAgent):
    def act(self, observation):
        return self.seat.cost + 0.8


@pytest.mark.parametrize("agent", [Wraps, cdl_env.Firm("mix", agents=[Paid, "match"])])
def test_a_wrapped_agent_that_pays_for_its_calls_is_found_once(agent):
    assert len(remote_agents(build_agent(cdl_env.Firm.of(agent)))) == 1


def test_a_suite_can_be_scored_as_an_object():
    suite = cdl_env.load_suite("duopoly-v1", markets=3, periods=20)
    (as_object,) = cdl_env.compare(suite, ["fixed"], workers=1).scorecard
    (by_name,) = cdl_env.compare("duopoly-v1", ["fixed"], **SMALL).scorecard
    assert as_object["overall"] == by_name["overall"]


def test_a_loss_is_at_most_everything_where_the_range_starts_at_cost():
    settings = cdl_env.load_suite("learning-v1").settings
    (logit,) = [setting for setting in settings if setting.name == "basics_logit"]
    assert cdl_env.run(logit, **SMALL).firms[0].revenue_loss.ci95[1] == 1


def test_a_suite_never_trains_on_a_scored_market():
    with pytest.raises(cdl_env.InputError, match="fixed_market: "):
        cdl_env.batch_env("learning-v1", 2, fixed_market=True)


def test_an_owners_agent_deviates_in_all_its_seats():
    result = cdl_env.deviate("owners", firms=["nash"] * 4, to=Markups, **SMALL)
    assert result.summary["firm"] == [0, 1]


def test_commit_refuses_features():
    with pytest.raises(cdl_env.AgentError, match="features"):
        cdl_env.run("features", firms=["commit", "fixed"], **SMALL)


def test_the_cost_under_a_commission_is_inside_the_observation_space():
    env = cdl_env.batch_env("linear", 2, cost=[1, 5], commission=0.3, scaled=False)
    observations, _ = env.reset(seed=0)
    assert observations in env.observation_space
