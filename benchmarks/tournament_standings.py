"""The tables and the figure of docs/findings/tournament.md, as Markdown.

Run: python benchmarks/tournament_standings.py DIR. The tournaments that DIR holds are read, not played again.
"""

import sys
from pathlib import Path

import cdl_env
from cdl_env.report.results import build_page

SUITES = {"standard-v1": ["robust"], "retail-v1": [], "dynamic-v1": []}
IMAGE = Path(__file__).parents[1] / "docs/images/tournament_pairings.png"


def main() -> None:
    for suite, added in SUITES.items():
        out = Path(sys.argv[1], suite)
        rank_by = None if suite == "dynamic-v1" else "revenue_loss"
        result = cdl_env.tournament(add=added, suite=suite, rank_by=rank_by, out=out, progress=True)
        for table in build_page(result).tables:
            rule = ["---"] * table.text_columns + ["--:"] * (
                len(table.columns) - table.text_columns
            )
            print(f"\n{suite}. {table.caption}\n")
            for row in (table.columns, rule, *table.rows):
                print("| " + " | ".join(cell.replace("*", r"\*") for cell in row) + " |")
            print(f"\n{table.note}")
        if suite == "standard-v1":
            result.figures["pairings_relative_profit"].savefig(IMAGE, dpi=100)


if __name__ == "__main__":
    main()
