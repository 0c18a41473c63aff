"""Firms that follow a platform."""

from cdl_env.agent import Compliant


class CDL(Compliant):
    """Posts the platform's price and reports its honest estimate: Competitive Demand Learning."""


class Alone(Compliant):
    """Follows a platform that serves no other firm. It runs the scenario's mechanism, unless mechanism= names one."""

    alone = True
