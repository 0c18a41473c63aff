import importlib

import pytest

import cdl_env

RELEASED = {
    "cdl_env": """
        Agent AgentError CollusionResult CompareResult Demand DeviationResult Enforcement
        Estimate Firm FitResult InputError MarketRule MarketSpec MarketWarning Noise Observation
        Outcome PaperResult Platform PlatformSpec Report Results RunResult Scenario Seat
        SimpleAgent SimpleObservation SolverError TournamentResult TrainResult Uniform collusion
        compare deviate env fit from_policy load_results load_scenario locate paper parallel_env
        run tournament train
    """,
    "cdl_env.platform": """
        AdaptivePlatform CDLPlatform Estimator Platform Report Reports RobustPlatform
        RobustV2Platform Signal
    """,
    "cdl_env.training": """
        PricingVecEnv save_policy
    """,
}


@pytest.mark.parametrize("module", RELEASED)
def test_every_released_name_is_still_listed(module):
    assert set(RELEASED[module].split()) <= set(importlib.import_module(module).__all__)


def test_every_public_name_loads():
    assert all(getattr(cdl_env, name).__doc__ for name in cdl_env.__all__)
