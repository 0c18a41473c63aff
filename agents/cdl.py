"""Firms that follow a platform."""

from cdl_env.agent import Compliant


class CDL(Compliant):
    """Posts the platform's price and reports its honest estimate: Competitive Demand Learning.

    Example:
        >>> import cdl_env
        >>> result = cdl_env.run("linear", firms=["cdl", "cdl"], periods=50)
    """


class Alone(Compliant):
    """Follows a platform that serves no other firm. It runs the scenario's mechanism, unless
    mechanism= names one.

    Example:
        >>> import cdl_env
        >>> result = cdl_env.run("linear", firms=["alone", "cdl"], periods=50)
    """

    alone = True
