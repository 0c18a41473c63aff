"""Every table of the tournaments in docs/findings/tournament.md, as Markdown, and its figure.

Run: python benchmarks/tournament_standings.py DIR. What DIR holds is read, and not played again.

Beside the leaderboards with their intervals and ties, it prints self-play, the equilibria of the
game of choosing an algorithm, and what one firm gains by switching.
"""

import sys
from pathlib import Path

import cdl_env
from cdl_env.report.results import build_page

SUITES = {"standard-v1": ["robust"], "retail-v1": [], "dynamic-v1": []}
IMAGE = Path(__file__).parents[1] / "docs/images/tournament_pairings.png"


def print_table(suite, table) -> None:
    numbers = len(table.columns) - table.text_columns
    rule = ["---"] * table.text_columns + ["--:"] * numbers
    print(f"\n{suite}. {table.caption}\n")
    for row in (table.columns, rule, *table.rows):
        print("| " + " | ".join(cell.replace("*", r"\*") for cell in row) + " |")
    print(f"\n{table.note}")


def main() -> None:
    for suite, added in SUITES.items():
        out = Path(sys.argv[1], suite)
        rank_by = None if suite == "dynamic-v1" else "revenue_loss"
        result = cdl_env.tournament(add=added, suite=suite, rank_by=rank_by, out=out, progress=True)
        for table in build_page(result).tables:
            print_table(suite, table)
        if suite == "standard-v1":
            result.figures["pairings_relative_profit"].savefig(IMAGE, dpi=100)


if __name__ == "__main__":
    main()
