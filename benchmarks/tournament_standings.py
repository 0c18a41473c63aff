"""The default tournament's CPU time, and its tables as the Markdown of docs/findings/tournament.md.

Run: python benchmarks/tournament_standings.py [DIR]. A finished folder is read, not played again.
"""

import sys
import time

import cdl_env
from cdl_env.report.results import build_page


def main() -> None:
    result = cdl_env.tournament(out=sys.argv[1] if len(sys.argv) > 1 else None, workers=1, progress=True)
    print(f"CPU seconds: {time.process_time():.0f}")
    for table in build_page(result).tables:
        rule = ["---"] * table.text_columns + ["--:"] * (len(table.columns) - table.text_columns)
        print(f"\n{table.caption}\n")
        for row in (table.columns, rule, *table.rows):
            print("| " + " | ".join(cell.replace("*", r"\*") for cell in row) + " |")
        print(f"\n{table.note}")


if __name__ == "__main__":
    main()
