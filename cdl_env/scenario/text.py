"""A scenario file's bytes as tables, or the line that is wrong and why."""

import codecs
import re
import tomllib
import unicodedata
from typing import Any

from ..errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DOCUMENTS = {
    b"PK\x03\x04": "an Office document or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Office document",
    b"%PDF": "a PDF",
    b"{\\rtf": "rich text",
    b"PAR1": "a Parquet table",
}
_STRING = r""""(?:[^"\\]|\\.)*"|'[^']*'"""
_CODE = re.compile(r"""(?:[^#"']|"[^"]*"?|'[^']*'?)*""")
_LONGEST_LINE = 2000  # what is searched for a cause

#: Patterns in a line whose strings are emptied and whose comment is cut off, and what they mean. The first one counts.
_SLIPS = (
    (r"^\s*(```|~~~)", "This is a Markdown fence. Delete it, and the one at the other end"),
    (r"^(<{7}|={7}|>{7})", "This marks a merge conflict. Keep one side, and delete the marks"),
    (r"[“”‘’„«»`]", 'Use straight quotes (")'),
    (r"[−–—]", "Use a plain minus sign (-)"),
    (r"^\s*[{<]", "The file looks like JSON or HTML. Write TOML: key = value, with [market] above the market's keys"),
    (r"^\s*\w+([,;\t][\w ]+){2,}$", "This looks like a table of data. To make a scenario of a sales log, use cdl fit"),
    (r"^\s*;|(^|\s)//|/\*", "A comment starts with #"),
    (r"^\s*\[[^\]=,]*$|^\s*\[.*\]\s*\w", "A table's heading is a name in brackets on a line of its own: [market]"),
    (r"""(^|[{,])\s*(\w+|"")\s*(:|==|<-|=>)""", "Put a single = between a key and its value"),
    (r"^\s*\w+( +\w+)+\s*=", "A key has no spaces. Join its words with _"),
    (r"=\s*$", "The value is missing. Give one, or delete the line"),
    (r"\d\s*%", "Write a share as a number, such as 0.05 for 5%"),
    (r"[$€£¥₹]", "Write the number without its currency sign"),
    (r"(?<![\w.])\.\d", "A number needs a digit before its point: 0.3, not .3"),
    (r"\d\.(?!\d)", "A number needs a digit after its point: 3 or 3.0"),
    (r"=\s*-?[1-9]\d{0,2}([, '’]\d{3})+(?!\d)", "Write a number with no separator, and a point for decimals: 1500.5"),
    (r"=\s*-?\d+,\d", "Use a point for decimals (0.3), and brackets for a list ([1, 2])"),
    (r"[=,\[]\s*-?0\d", "Write the number without leading zeros"),
    (r"\d\s*[*/^×+]", "A file cannot calculate. Write the result, such as 0.25 or 1e4"),
    (r"=\s*(True|False|TRUE|FALSE|[Yy]es|[Nn]o|on|off)\b", "Write true or false, in lower case"),
    (r"=\s*(None|null|NULL|NA)\b", "There is no empty value. Leave the key out"),
    (r"\(", "Write a list as [3, 5], and a random draw as { uniform = [3, 5] }"),
    (r"\{[^}]*$", "A { table } must close on the line where it opens"),
    (r",\s*\}", "Remove the comma before }"),
    (r"=\s*-?[\d.]+\s*(?![eE][-+]?\d)[^\W\d_]", "Write the number alone, with no unit, and one key to a line"),
    (r"""\[.*;|[\[{].*([\d.]|"")\s+([\d.]|""|\w+\s*=)""", "Separate the entries with commas"),
    (r"[=\[,]\s*(?!true\b|false\b)[^\W\d][\w.:/\\-]*\s*($|[,\]}]|\s\w)", 'Put text in quotes, as in "linear"'),
    (r"^[^\[]*=[^\[]*[,;]\s*$", "Remove the comma or semicolon at the end of the line"),
    (r"^[^\[{]*=[^\[{]*,", "Put a list in brackets, as in [1, 2], and one key on a line"),
    (r"""^(?!.*['"].*['"]).*['"]""", "A quote is not closed"),
)
#: The parser's own words, for causes that no single line shows.
_FINDINGS = (
    ("Cannot overwrite|Duplicate inline", "This key is given twice. Keep one"),
    ("Cannot declare|Cannot mutate|Cannot redefine", "This table is given twice. Put its keys in one place"),
    (r"Unescaped|Invalid hex|Escaped character", r"In a path write / for \, or use single quotes"),
)


def read_tables(raw: bytes, file: str) -> dict[str, Any]:
    """The tables in a file's bytes. ``file`` is its name, for messages."""
    for mark, kind in _DOCUMENTS.items():
        if raw.startswith(mark):
            raise InputError(f"scenario: {file} is {kind}. A scenario is TOML, saved as plain text")
    lines = _lines(raw, file)
    try:
        tables = tomllib.loads("\n".join(lines))
    except (ValueError, RecursionError) as error:
        raise _explained(str(error), lines, file) from None
    if not tables:
        raise InputError(f'scenario: {file} is empty. The shortest scenario is the line base = "linear"')
    for number, line in enumerate(lines):
        if count := re.match(r"\s*(?:periods|markets)\s*=\s*(\d{1,3})\.000\s*(#|$)", line):
            raise _at(file, number, line, f"This could be {count[1]} or {count[1]}000. Write it without the point")
    return tables


def decoded(raw: bytes) -> str:
    """Bytes as UTF-8 if they are, and otherwise as Windows-1252."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")


def _at(file: str, number: int, line: str, cause: str) -> InputError:
    shown = "".join(letter if letter.isprintable() else " " for letter in line.strip()[:100])
    return InputError(f"scenario: {file}, line {number + 1}: {shown}  <- {cause}.")


def _lines(raw: bytes, file: str) -> list[str]:
    """Text as editors save it."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    text = raw.decode(encoding, "replace") if encoding else raw.decode("utf-8", "surrogateescape")
    lines = re.split(r"\r+\n?|\n", text.lstrip("\ufeff").rstrip("\x1a\0"))
    for number, line in enumerate(lines):
        if _undecoded(line):
            code = _code(line)
            lines[number] = _western(code) + _western(line[len(code) :])
            if _undecoded(code) and not _looks_western(_western(code)):
                shown = re.sub("[\udc80-\udcff]", "?", line)
                cause = "The file's encoding is not UTF-8, but perhaps Shift-JIS, GBK or Cyrillic. Save it as UTF-8"
                raise _at(file, number, shown, cause)
    return [line.replace("\u00a0", " ") for line in lines]


def _undecoded(text: str) -> bool:
    return re.search("[\udc80-\udcff]", text) is not None


def _western(text: str) -> str:
    return decoded(text.encode("utf-8", "surrogateescape"))


def _looks_western(text: str) -> bool:
    """Windows-1252 has an accent or a sign here and there. Other code pages, misread as it, give runs of them."""
    return all(
        (len(run) == 1 and run != "\ufffd")
        or re.fullmatch("[À-ÿ][ß-ÿ]|[ÇÄÖ][ÃÕÄÖ]|[“„«‘]\\w|\\w[”»’]|\u00a0.|.\u00a0", run)
        for run in re.findall(r"[^\x00-\x7f]+", text)
    ) and not re.search("[ƒ‚„†‡ˆ‰‹˜›][@-~]", text)  # Shift-JIS, whose second bytes can be ASCII


def _code(line: str) -> str:
    """A line without its comment."""
    found = _CODE.match(line[:_LONGEST_LINE])
    return found[0] if found else line


def _explained(finding: str, lines: list[str], file: str) -> InputError:
    place = re.search(r"at line (\d+)", finding)
    written = [number for number, line in enumerate(lines) if _code(line).strip()]
    number = int(place[1]) - 1 if place else max(written, default=0)
    bare = [re.sub(_STRING, '""', _code(line)) for line in lines[: number + 1]]
    opened = _open_list(bare if place is None else bare[:-1])
    if opened is not None and (place is None or re.match(r"\s*(\[[a-z.]+\]|[\w.]+\s*=)", bare[-1])):
        return _at(file, opened, lines[opened], "This list is not closed. Add its ]")
    return _at(file, number, lines[number], _cause(finding, bare[-1], opened is not None))


def _open_list(bare: list[str]) -> int | None:
    """The line on which a list opens that is still open after these lines."""
    depth, start = 0, None
    for number, line in enumerate(bare):
        start = number if depth <= 0 else start
        depth += line.count("[") - line.count("]")
    return start if depth > 0 and start is not None and "=" in bare[start] else None


def _cause(finding: str, bare: str, in_list: bool) -> str:
    for patterns, text in ((_FINDINGS, finding), (_SLIPS, f"key = [{bare}" if in_list else bare)):
        for pattern, cause in patterns:
            if re.search(pattern, text):
                return cause
    if odd := re.search(r"[^\t -~]", bare):
        name = unicodedata.name(odd[0], "a control character").lower()
        return f"It has the character U+{ord(odd[0]):04X} ({name}). Type the line again in plain ASCII"
    if in_list and "Unclosed array" in finding:
        return "A comma is missing before this entry"
    if "=" not in bare and not in_list:
        return "A line is key = value, a [table], or a comment that starts with #"
    return f"This is not valid TOML: {re.sub(r' [(]at .*', '', finding)}"
