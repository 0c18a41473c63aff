"""The paper's modified CDL: firms that learn their demand, beside firms that know theirs."""

import cdl_env

for learners in (2, 3, 4):
    firms = ["cdl"] * learners + ["clairvoyant"] * (5 - learners)
    first, *_, last = cdl_env.run("modified_cdl", firms=firms).firms
    print(
        f"{learners} learners: a learner loses {first.revenue_loss.mean:.3%}, "
        f"a clairvoyant firm {last.revenue_loss.mean:.3%}"
    )
