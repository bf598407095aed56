"""CSV, TSV and aligned text, in the encodings that editors and spreadsheets write."""

import csv
import io
import os
import re
from collections.abc import Iterator
from itertools import islice
from typing import BinaryIO

from fdfans_torch.sheets.cells import HEADER_WITHIN, Cell, Row, Sheet, text_of
from fdfans_torch.sheets.decoding import WINDOWS, decoded
from fdfans_torch.sheets.vocabulary import Vocabulary
from fdfans_torch.support.errors import InputError
from fdfans_torch.support.limits import MOST_CELLS, MOST_TEXT_BYTES, require_within

_SEPARATORS = (",", ";", "\t", "|", " ")
# Between spaces: a quoted text, or a word with any unit in brackets after it.
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+(?: [(\[][^\s\d]+[)\]](?!\S))?)')
_NUMBER = re.compile(r"[-+−]?\d+([.,]\d+)?([eE][-+]?\d+)? ?%?")
_BLANK = " \t\r\n\xa0\u2009\u202f\u200b\u200e\u200f\u3000\ufeff"
# A line of YAML, JSON, TOML or XML, and one that only holds a value of a list.
_NESTED = re.compile(r"""\s*(---$|-$|- |[][{}<]|["']?[\w .-]+["']?\s*(:(\s|$)|=)|"\w+":)""")
_LISTED = re.compile(r"""\s+([-+.\w]+|"[^"]*"),?$""")
_GUESSED = "Read as Windows-1252. If names look wrong, save the table as UTF-8."


def read_text(file: BinaryIO, vocabulary: Vocabulary) -> Sheet:
    """The rows under the separator that reveals the most known headings, or else numbers."""
    size = os.fstat(file.fileno()).st_size
    require_within("bytes of text", size, MOST_TEXT_BYTES, "Use an .npz file.")
    try:
        text, encoding = decoded(file.read(size))
        if re.search(r"[\0-\x08\x0e-\x1a]", text):
            raise UnicodeError
    except UnicodeError:
        raise InputError(
            "not a table of text, or one that is damaged or cut short. "
            "Inputs are CSV, TSV, text, .xlsx, .npz or .mat."
        ) from None
    notes = [_GUESSED] if encoding == WINDOWS else []
    # Line by line, so that a stray quotation mark in a title cannot swallow the header.
    lines = list(islice(io.StringIO(text[: 2**20], newline=""), 5 * HEADER_WITHIN))
    _refuse_nested(lines, vocabulary.example)
    best, separator, first, numbers = 0, ",", 1, 0.0
    for candidate in _SEPARATORS:
        if (
            candidate == " " and best >= vocabulary.fewest
        ):  # the words of a title must not outvote a header
            break
        rows = [
            row
            for number, line in enumerate(lines, 1)
            for row in _rows([line[:20_000]], candidate, number, strict=False)
        ]
        index, count = vocabulary.find_header(rows)
        if count > best:
            best, separator, first = count, candidate, rows[index][0]
        elif not best and (share := _share_of_numbers(rows)) > numbers:
            # The refusal then quotes the cells as they were meant, and shows a header that fits.
            separator, numbers = candidate, share
    cells = max(map(text.count, "\r\n")) + text.count(separator)
    require_within("separators and line ends", cells, MOST_CELLS, "Use an .npz file.")
    # A heading may hold a line break: then its row starts where the quotation does.
    while best and first > 1 and lines[first - 1].count('"') % 2:
        first -= 1
        if lines[first - 1].count('"') % 2:
            break
    body = islice(io.StringIO(text, newline=""), first - 1, None)
    return Sheet(list(_rows(body, separator, first, strict=best > 1)), separator, notes)


def _share_of_numbers(rows: list[Row]) -> float:
    """Of the cells in those rows that have several."""
    texts = [text_of(cell) for _, cells in rows[:HEADER_WITHIN] if cells[1:] for cell in cells]
    return sum(bool(_NUMBER.fullmatch(text)) for text in texts) / max(len(texts), 1)


def _refuse_nested(lines: list[str], example: str) -> None:
    starts = [line[:200].rstrip() for line in lines if line.strip()[:1] not in ("", "#")]
    nested = (_NESTED.match(line) or _LISTED.match(line) for line in starts)
    if starts and _NESTED.match(starts[0]) and all(nested):
        raise InputError(
            "looks like YAML, JSON, TOML or XML, which is not read as an input. "
            f"Save a table as CSV or .xlsx, under the header {example}."
        )


def _rows(
    lines: Iterator[str] | list[str], separator: str, first: int, *, strict: bool
) -> Iterator[Row]:
    """Rows that hold anything, each with the number of its first line."""
    cells: list[Cell]
    if separator == " ":
        for number, line in enumerate(lines, first):
            line = re.sub(r"^\s*[#%]+\s+", "#", line)  # as NumPy writes a header
            cells = [word or inner.replace('""', '"') for inner, word in _WORD.findall(line)]
            if any(cells):
                yield number, cells
        return
    reader, number = csv.reader(lines, delimiter=separator, skipinitialspace=True), first
    try:
        for record in reader:
            cells = [cell.strip(_BLANK) for cell in record]
            if strict and number > first and _swallows_rows(record, separator):
                raise InputError(f"row {number}: a quotation mark opens and never closes.")
            if any(cells):
                yield number, cells
            number = first + reader.line_num
    except csv.Error as error:
        raise InputError(f"row {number} cannot be split into cells: {error}.") from None


def _swallows_rows(record: list[str], separator: str) -> bool:
    """Whether a cell has a further line with as many separators as a row."""
    return any(
        line.count(separator) >= max(len(record) - 1, 2)
        for cell in record
        if "\n" in cell or "\r" in cell
        for line in cell.splitlines()[1:]
    )
