"""The built-in learners' scorecards on learning-v1, as Markdown, with the CPU time of each.

Run: python benchmarks/tournament_scorecards.py [AGENT ...]

The agent `share` posts one share of its range throughout. Of the shares from 0.1 to 0.4 in steps of
0.05, 0.2 lost least with the seed 1. To repeat that, name them as `share:share=0.1` and so on.
`dqn` takes far longer than the others, so it plays only if you name it.
"""

import sys
import time

import cdl_env

AGENTS = """adaptive robust-v2 robust-v2:trust=0 robust pacing lego cvp cils thompson myopic rps cdl
    besbes_zeevi ucb exp3 q_learning share keep"""


class Share(cdl_env.Agent):
    """Ignores its sales, and posts one share of the way from its lowest price to its highest."""

    def __init__(self, share=0.2):
        self.share = share

    def act(self, observation):
        return self.seat.min_price + self.share * (self.seat.max_price - self.seat.min_price)

    def hold(self, observation):
        return self.seat.periods


def scorecard(name):
    """An agent's entry, and the CPU time that it takes once its loops are compiled."""
    agent = cdl_env.Firm.parse(name)
    if agent.name == "share":
        agent = cdl_env.Firm(Share, **agent.options)
    cdl_env.compare("learning-v1", agent, markets=20, periods=40, workers=1)
    began = time.process_time()
    (entry,) = cdl_env.compare("learning-v1", agent, workers=1).scorecard
    return entry, time.process_time() - began


def percent(score):
    return f"{100 * score['mean']:.1f}"


def main(names):
    capabilities = list(dict.fromkeys(cdl_env.load_suite("learning-v1").capabilities.values()))
    headings = ["Overall", "Worst tenth", "Profit", "CPU, s", *capabilities]
    print("| Agent |", " | ".join(headings), "|")
    print("| --- |" + " --: |" * len(headings))
    for name in names:
        entry, seconds = scorecard(name)
        low, high = entry["overall"]["ci95"]
        cells = [
            f"{percent(entry['overall'])}±{50 * (high - low):.1f}",
            percent(entry["worst_tenth"]),
            percent(entry["relative_profit"]),
            f"{seconds:.0f}",
            *map(percent, entry["capabilities"].values()),
        ]
        print(f"| `{name}` |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or AGENTS.split())
