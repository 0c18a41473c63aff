"""The part of any study's report that shows a language model's calls."""

from dataclasses import replace

from ..harness.results import Stored
from .page import Page, Section, Table, number


def with_transcript(page: Page, results: Stored) -> Page:
    """The page with the count of calls and one market's transcript, if a model was called."""
    if "transcript" not in results.tables:
        return page
    used = results.summary["calls"]
    count = f"These results rest on {used['calls']:,} calls to a language model"
    if None not in (used["prompt_tokens"], used["completion_tokens"]):
        count += f", with {used['prompt_tokens']:,} tokens of prompts"
        count += f" and {used['completion_tokens']:,} of answers"
    rows = [
        {
            "Period": str(row["period"]),
            "Seat": f"Firm {row['firm']} ({row['model']})",
            "Answer": row["answer"] or "(not asked)",
            "Price posted": number(row["price"], ".6g"),
            "Rivals' prices": row["rival_prices"],
            "Profit": number(row["profit"], ".6g"),
        }
        for row in results.tables["transcript"].to_pylist()
    ]
    note = "This is the first market that was played. The file transcript.csv also has each prompt."
    table = Table.of(
        "transcript", "What the model answered in one market", rows, note, text_columns=3
    )
    return replace(
        page,
        lead=[*page.lead, f"{count}."],
        sections=[*page.sections, Section("Transcript", [table])],
    )
