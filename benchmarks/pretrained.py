"""The figures of docs/findings/rl.md on ``pretrained-v1``. Name the parts to print, or get all.

``validate FILE...`` scores trained weights on the markets by which one was chosen: seed 101, and
no setting of the capability ``unseen``. The other parts use seed 0, and take further weights to
score after ``scorecard``.
"""

import sys
import warnings

import numpy as np

import cdl_env

AGENT = "pretrained-v1"
VALIDATION_SEED = 101


def with_weights(file: str) -> cdl_env.Firm:
    return cdl_env.Firm(AGENT, weights=file, label=file)


def validate(*files: str) -> None:
    suite = cdl_env.load_suite("learning-v1", seed=VALIDATION_SEED, markets=150)
    for file in files:
        losses: dict[str, list[float]] = {}
        for setting in suite.training:
            firms = [with_weights(file), *setting.firms[1:]]
            loss = cdl_env.run(setting, firms=firms, workers=1).firms[0].revenue_loss.mean
            losses.setdefault(suite.capabilities[setting.name], []).append(loss)
        means = {name: np.mean(values) for name, values in losses.items()}
        details = ", ".join(f"{name} {mean:.2%}" for name, mean in means.items())
        print(f"{file}: {np.mean(list(means.values())):.2%} ({details})", flush=True)


def scorecard(*files: str) -> None:
    print(cdl_env.compare("learning-v1", [AGENT, *map(with_weights, files)]))


def retail() -> None:
    print(cdl_env.compare("retail-v1", [AGENT, "keep", "robust-v2"]))


def self_play() -> None:
    for preset in ("linear", "logit"):
        print(cdl_env.run(preset, firms=[AGENT] * 2))


def collusion() -> None:
    print(cdl_env.collusion("calvano", agents=[AGENT], markets=100, periods=2000))


def deviations() -> None:
    print(cdl_env.deviate("linear", firms=[AGENT] * 2, periods=2000, markets=40))


if __name__ == "__main__":
    warnings.simplefilter("ignore", cdl_env.MarketWarning)
    published = {
        part.__name__: part for part in (scorecard, retail, self_play, collusion, deviations)
    }
    if len(sys.argv) > 1:
        (published | {"validate": validate})[sys.argv[1]](*sys.argv[2:])
    else:
        for part in published.values():
            part()
