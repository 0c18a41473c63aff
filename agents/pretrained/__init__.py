"""The agent ``pretrained-v1``, and the wrapper with which to train your own on its inputs."""

from cdl_agents.pretrained.agent import Pretrained
from cdl_agents.pretrained.inputs import least_log_spread
from cdl_agents.pretrained.wrapper import WithInputs

__all__ = ["Pretrained", "WithInputs", "least_log_spread"]
