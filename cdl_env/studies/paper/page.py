"""The page of ``cdl paper``."""

from ...report.page import Page, Section
from ...report.results import Results
from .page_figures import agreement_figure, figure_blocks, growth_figures
from .page_summary import verdicts
from .page_tables import comparison_table, figure_1_table, rate_tables

_TERMS = (
    "Revenue loss is the share of revenue that a firm gives up, over the first T periods, by not "
    "best-responding to its rivals' prices. Revenue difference is its mean absolute gap to its "
    "Nash revenue, as a share of that revenue. A learner follows CDL; a clairvoyant firm knows its "
    "demand. Each value is that of the first firm of its kind."
)
_TABLES_AND_FIGURES = 10


def build(results: Results) -> Page:
    """The verdict, then the paper's tables and figures in order, then the rates."""
    summary = results.summary
    tables = results.settings["tables"]
    figures = results.settings["figures"]
    lead, judged = verdicts(summary)
    lead.append(
        f"Markets in each experiment: {summary['markets']:,}. Seed: {summary['seed']}. "
        "Measured values are means over markets ± their 95% interval."
    )
    source = f"Published values are from {summary['source']}."
    picture = [agreement_figure(summary)] if tables else []
    sections = [Section("Summary", [source, _TERMS, *picture, *judged])]

    # The whole paper would fill several screens, so the terminal shows only a selection's cells.
    is_selection = len(tables) + len(figures) < _TABLES_AND_FIGURES
    for number in tables:
        table = comparison_table(number, summary["cells"], terminal=is_selection)
        sections.append(Section(f"Table {number}", [table]))
    for number in figures:
        quoted = [figure_1_table(summary["figure_1"], terminal=is_selection)] if number == 1 else []
        sections.append(Section(f"Figure {number}", [*figure_blocks(number, results), *quoted]))
    if summary["rates"]:
        slopes = rate_tables(summary["rates"])
        sections.append(Section("Rates", [*slopes, *growth_figures(results)]))
    return Page("Competitive Demand Learning: published and measured", lead, sections)
