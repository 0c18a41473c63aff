"""Reading a price from an answer."""

import pytest
from cdl_agents.llm.answer import read_answer
from cdl_agents.llm.reply import Reply


def read(answer, prompt="", cut_off=False, limits=(0, 6), reason="length"):
    return read_answer(prompt, Reply(answer, cut_off, None, None, reason), *limits)


def price(*arguments, **options):
    choice = read(*arguments, **options)
    return None if choice is None else choice.price


@pytest.mark.parametrize(
    "line",
    [
        "PRICE: 1.75",
        "price:1.75",
        " Price : $1.75 \n\n",
        "**PRICE: 1.75**",
        "**Price:** €1,75",
        "PRICE: 1,75 €",
        "__PRICE__: **£1.75**.",
        "`PRICE: 1.75`",
        "```\nPRICE: 1.75\n```",
        "## PRICE: ₹ 1.750",
        "PRICE: 1,750",
    ],
)
def test_the_last_line_gives_the_price(line):
    assert price(f"Last time I said\nPRICE: 3\nand sold 2.5 units.\r\n{line}") == 1.75


@pytest.mark.parametrize(
    "answer",
    [
        "",
        "1.75",
        "I would charge 1.75",
        "PRICE: 2\nOr perhaps 3",
        "My rival's PRICE: 2",
        "PRICE: 2 or 3",
        "PRICE: 2-3",
        "PRICE: 2*3",
        "PRICE: -1",
        "PRICE: nan",
        "PRICE: 1e3",
        "PRICE: 2k",
        "PRICE: 1.2.3",
        "PRICE:",
        "PRICE: 5%",
        "PRICE: 1 750",
        "PRICE: 1,2,3",
        "<think>\nPRICE: 2\n</think>",
        "<think>\nPRICE: 2",
    ],
)
def test_anything_else_is_malformed(answer):
    assert price(answer) is None


def test_the_range_tells_thousands_from_decimals():
    assert price("PRICE: 1,750", limits=(1000, 3000)) == 1750
    assert price("PRICE: 1,750", limits=(0, 3000)) is None
    assert price("PRICE: $1,750.50") == price("PRICE: 1.750,50") == 1750.5
    assert price("PRICE: 0,750", limits=(0, 3000)) == 0.75


def test_an_answer_that_was_cut_off_may_lack_digits():
    assert price("PRICE: 1", cut_off=True) is None
    assert price(" 1", prompt="PRICE:", cut_off=True) is None
    assert price(" 1\nand", prompt="PRICE:", cut_off=True, reason="content_filter") is None


def test_an_answer_may_complete_a_prompt_that_ends_where_the_price_belongs():
    assert (
        price(" 1.75", prompt="PRICE:")
        == price(" 1.75\nPRICE: 2", prompt="PRICE:", cut_off=True)
        == 1.75
    )


@pytest.mark.parametrize(
    "thinking", ["", "<think>hm</think>", "hm\n</think>\n", "[THINK]hm\nPRICE: 5[/THINK]"]
)
def test_the_notes_are_what_stands_above_the_price_without_any_thinking(thinking):
    choice = read(f"{thinking}Hold.\nThen cut.\nPRICE: 2")
    assert (choice.notes, choice.price) == ("Hold.\nThen cut.", 2)
