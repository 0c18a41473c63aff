# The public names. Each loads on first use, so that `cdl --help` does not wait for Numba.

from .agent import Agent as Agent
from .agent import Observation as Observation
from .agent import Outcome as Outcome
from .agent import Seat as Seat
from .agent import SimpleAgent as SimpleAgent
from .agent import SimpleObservation as SimpleObservation
from .envs.parallel import env as env
from .envs.parallel import parallel_env as parallel_env
from .errors import AgentError as AgentError
from .errors import InputError as InputError
from .errors import MarketWarning as MarketWarning
from .harness.statistics import Estimate as Estimate
from .market import Demand as Demand
from .market import SolverError as SolverError
from .platform import Platform as Platform
from .platform import Report as Report
from .plugins.files import locate as locate
from .policies.functions import from_policy as from_policy
from .report.results import Results as Results
from .scenario import Enforcement as Enforcement
from .scenario import Firm as Firm
from .scenario import MarketSpec as MarketSpec
from .scenario import Noise as Noise
from .scenario import PlatformSpec as PlatformSpec
from .scenario import Scenario as Scenario
from .scenario import Uniform as Uniform
from .scenario import load_scenario as load_scenario
from .studies.collusion.api import collusion as collusion
from .studies.collusion.study import CollusionResult as CollusionResult
from .studies.compare.api import compare as compare
from .studies.compare.study import CompareResult as CompareResult
from .studies.deviate.api import deviate as deviate
from .studies.deviate.study import DeviationResult as DeviationResult
from .studies.fit.api import fit as fit
from .studies.fit.study import FitResult as FitResult
from .studies.paper.api import paper as paper
from .studies.paper.study import PaperResult as PaperResult
from .studies.run.api import run as run
from .studies.run.study import RunResult as RunResult
from .studies.stored import load_results as load_results
from .studies.tournament.api import tournament as tournament
from .studies.tournament.study import TournamentResult as TournamentResult
from .studies.train.api import train as train
from .studies.train.study import TrainResult as TrainResult

__version__: str
