"""Seats agents that a test has built, so that it can look inside them afterwards."""

from cdl_env.simulation.driver import Driver


def seated(agents):
    return [Driver(agent, firm) for firm, agent in enumerate(agents or ())]
