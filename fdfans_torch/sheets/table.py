"""A sheet's columns by their meaning, in SI units, with faults named by row and column."""

import math
import re
import unicodedata
from difflib import get_close_matches
from functools import cached_property
from typing import NoReturn

import numpy as np

from fdfans_torch.sheets import numerals
from fdfans_torch.sheets.body import data_rows
from fdfans_torch.sheets.casing import case_note
from fdfans_torch.sheets.cells import UNCALCULATED, Cell, Sheet, Typed, listed, quoted, text_of
from fdfans_torch.sheets.headings import LENGTH, LEVELS, NAMES
from fdfans_torch.sheets.vocabulary import Vocabulary, squeezed
from fdfans_torch.support.errors import InputError
from fdfans_torch.support.limits import MOST_CHARACTERS


class Table:
    """Quantities are named by the vocabulary's keys. Each column is an array [rows]."""

    def __init__(self, sheet: Sheet, vocabulary: Vocabulary) -> None:
        self._vocabulary, self._quantities = vocabulary, vocabulary.quantities
        if not sheet.rows:
            raise InputError("the file is empty.")
        at, count = vocabulary.find_header(sheet.rows)
        if not count:
            first = listed([quoted(text_of(cell)) for cell in sheet.rows[0][1]], 4)
            example = vocabulary.example.replace(",", sheet.separator or ",")
            raise InputError(
                f"no header with a known column was found: the table begins with {first}. "
                f"A row above the numbers must name the columns, a cell each: {example}."
            )
        self.notes, self._separator = sheet.notes, sheet.separator
        header, below = sheet.rows[at], sheet.rows[at + 1 :]
        self._header_row, self._headings = header[0], [text_of(cell) for cell in header[1]]
        if below and (joined := vocabulary.with_units(self._headings, below[0][1])):
            self._headings, below = joined, below[1:]
        self._columns: dict[str, list[tuple[int, str]]] = {}
        for column, heading in enumerate(self._headings):
            if found := vocabulary.meaning(heading):
                self._columns.setdefault(found[0], []).append((column, found[1]))
        self._numeric = [
            at[0][0] for key, at in self._columns.items() if key not in vocabulary.labels
        ]
        self._rows = data_rows(sheet, header, below, self._numeric, vocabulary)
        if not self._rows:
            raise InputError(f"there is no row of data under the header in row {header[0]}.")
        self._read: set[int] = set()

    def __len__(self) -> int:
        return len(self._rows)

    def has(self, *keys: str) -> bool:
        return all(key in self._columns for key in keys)

    def has_unit(self, key: str) -> bool:
        return self.has(key) and bool(self._columns[key][0][1])

    def choose(self, what: str, *forms: tuple[str, ...]) -> list[tuple[str, ...]]:
        """Those sets of columns that the table has in full. It must have one."""
        if complete := [form for form in forms if self.has(*form)]:
            return complete
        nearest = max(forms, key=lambda form: sum(map(self.has, form)))
        missing = [self._quantities[key].heading for key in nearest if not self.has(key)]
        separator = self._separator or ","
        ways = " or ".join(
            separator.join(self._quantities[key].heading for key in form) for form in forms
        )
        found = listed([quoted(heading) for heading in self._headings if heading])
        needs = f" For {what}, give {ways}." if len(forms) > 1 else f" It gives {what}."
        if any(self._vocabulary.in_other_unit(one) in nearest for one in self._headings):
            needs += " A column in another unit must be converted, and not only renamed."
        raise InputError(
            f"row {self._header_row}: the header lacks {listed(missing)}.{needs} It has {found}."
        )

    def refuse_unknown(self, pattern: str, cause: str) -> None:
        """Refuse a column that is not understood, if `pattern` is in its squeezed heading."""
        for heading in self._headings:
            if not self._vocabulary.meaning(heading) and re.search(pattern, squeezed(heading)):
                raise InputError(f"row {self._header_row}, column {quoted(heading)}: {cause}.")

    def _column(self, key: str) -> tuple[int, str]:
        (column, unit), *others = self._columns[key]
        if others and key not in NAMES:
            twin = quoted(self._headings[others[0][0]])
            self.refuse_column(key, f"{twin} gives the same quantity. Remove or rename one")
        self._read.add(column)
        return column, unit

    def refuse_column(self, key: str, cause: str) -> NoReturn:
        heading = quoted(self._headings[self._columns[key][0][0]])
        raise InputError(f"row {self._header_row}, column {heading}: {cause}.")

    def warn(self, rows: np.ndarray, remark: str) -> None:
        """Note the rows with these indices, if there are any."""
        if len(rows):
            numbers = listed([str(self._rows[index][0]) for index in rows], 6)
            self.notes.append(f"Row{'s' * (len(rows) > 1)} {numbers}: {remark}.")

    def refuse(self, index: int, keys: tuple[str, ...], cause: str) -> NoReturn:
        """Name a row's cells and their fault. `cause` continues a sentence about them."""
        number, cells = self._rows[index]
        columns = [self._columns[key][0][0] for key in keys]
        headings = listed([quoted(self._headings[column]) for column in columns])
        values = listed([quoted(text_of(cells[column])) for column in columns])
        subject = "the cell" if values == "''" else values
        plural = "s" * (len(keys) > 1)
        raise InputError(f"row {number}, column{plural} {headings}: {subject} {cause}.")

    def require(self, good: np.ndarray, keys: tuple[str, ...], cause: str) -> None:
        if not good.all():
            self.refuse(int(good.argmin()), keys, cause)

    def texts(self, key: str, *, required: bool = False) -> list[str]:
        """A formula with no result is taken as the text that was typed, unless `required`."""
        column, _ = self._column(key)
        texts = []
        for index, (_, cells) in enumerate(self._rows):
            cell, text = cells[column], text_of(cells[column])
            if isinstance(cell, Typed) and cell.fault == UNCALCULATED:
                if required:
                    self.refuse(index, (key,), UNCALCULATED)
                self.notes.append("Names that are formulas with no stored result stay as typed.")
            if required and not text:
                self.refuse(index, (key,), "is empty. Fill it in every row, with no merged cells")
            if len(text) > MOST_CHARACTERS:
                self.refuse(index, (key,), f"is longer than {MOST_CHARACTERS:,} characters")
            texts.append(unicodedata.normalize("NFC", text.replace("\xa0", " ")))
        return texts

    def groups(self, key: str) -> list[str]:
        """Labels that say which rows belong together. A second spelling would split a group."""
        labels, spellings = self.texts(key, required=True), dict[str, str]()
        for label in dict.fromkeys(labels):
            plain = "".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")
            if (other := spellings.setdefault(plain, label)) != label:
                cause = f"is nearly {quoted(other)}. Spell both alike, or clearly apart"
                self.refuse(labels.index(label), (key,), cause)
        return labels

    def numbers(
        self, key: str, *, optional: bool | np.ndarray = False, minus_infinity: bool = False
    ) -> np.ndarray:
        """In SI units. An empty cell is NaN in the rows where it is `optional`."""
        column, unit = self._column(key)
        try:
            self.notes.append(case_note(self._headings[column], heading=True))
        except InputError as error:
            self.refuse_column(key, f"it {error}")
        values = np.full(len(self), math.nan)
        empty = np.zeros(len(self), dtype=bool)
        marks = self._marks_in([column])
        large = key in ("rate", "some_rate", "frequency") or LENGTH.get(unit, 1) <= 0.01
        for index, (_, cells) in enumerate(self._rows):
            if not (cell := cells[column]):
                empty[index] = True
                continue
            try:
                value, own = self._number(cell, marks, large)
            except InputError as error:
                self.refuse(index, (key,), str(error))
            if (own or unit) in LEVELS:
                with np.errstate(over="ignore"):
                    value = np.power(10.0, value / 10)
            values[index] = value * self._factor(key, unit, own, index)
        self.require(~empty | optional, (key,), "is empty")
        good = np.isfinite(values) | empty | (minus_infinity & (values < 0))
        self.require(good, (key,), "is not a finite number")
        return values

    def _factor(self, key: str, unit: str, own: str, index: int) -> float:
        """To SI, from the heading's unit or the cell's `own`."""
        heading, units, _ = self._quantities[key]
        if own == "fraction" and "percent" in units:
            return 1.0
        same = (units.get(own), own in LEVELS) == (units.get(unit), unit in LEVELS)
        if own and (own not in units or (unit and not same)):
            self.refuse(index, (key,), "is not a number in this column's unit")
        if (own or unit) in units:
            return units[own or unit]
        used = {
            at[0][1] for name, at in self._columns.items() if self._quantities[name].units is LENGTH
        }
        if units is LENGTH and all(LENGTH.get(other, 1) == 1 for other in used):
            self.notes.append("Lengths with no unit were read as metres.")
            return 1.0
        doubt = "could be degrees or radians" if "deg" in units else "has no unit"
        self.refuse_column(key, f"it {doubt}. Put the unit in its name, as in {heading}")

    def _number(self, cell: Cell, marks: set[str], large: bool) -> tuple[float, str]:
        if isinstance(cell, Typed):
            if cell.number is None:
                raise InputError(cell.fault)
            return cell.number, cell.unit
        if len(cell) > MOST_CHARACTERS:
            raise InputError("is not a number")
        own = numerals.doubtful_mark(cell)
        value, unit = numerals.parse(cell, own and self._settle(own, marks, large))
        if unit and (note := case_note(unit)):
            self.notes.append(note)
        return value, unit and (squeezed(unit) or unit)

    def _settle(self, own: str, marks: set[str], large: bool) -> str:
        """The decimal mark for a 1.234 or 1,234: by its column, the table, or the separator.

        Thousands are believed only in a column of `large` numbers. "" leaves it in doubt.
        """
        marks = marks or self._all_marks
        if marks == {own}:
            return own
        if len(marks) == 1 and large:
            self.notes.append(f"{own!r} was read as a mark of thousands, as in 1{own}000.")
            return next(iter(marks))
        if marks:
            return ""
        if own != ("," if self._separator == ";" else "."):
            return ""
        if self._separator != ",":
            self.notes.append(f"{own!r} was read as the decimal mark, as in 1{own}5.")
        return own

    def _marks_in(self, columns: list[int]) -> set[str]:
        cells = (row[column] for _, row in self._rows for column in columns)
        texts = {cell for cell in cells if isinstance(cell, str) and len(cell) <= MOST_CHARACTERS}
        return numerals.proven_marks(texts)

    @cached_property
    def _all_marks(self) -> set[str]:
        return self._marks_in(self._numeric)

    def final_notes(self) -> list[str]:
        """Each note once, then the columns that hold anything and were not read."""
        filled = {at for _, cells in self._rows for at, cell in enumerate(cells) if cell}
        absent = [
            quantity.heading for key, quantity in self._quantities.items() if not self.has(key)
        ]
        ignored = []
        for column in sorted(filled - self._read):
            heading = self._headings[column] if column < len(self._headings) else ""
            near = get_close_matches(heading.lower(), absent, n=1, cutoff=0.8)
            hint = f" (did you mean {near[0]}?)" if near else ""
            ignored.append(quoted(heading) + hint if heading else f"column {column + 1}")
        last = [f"Ignored columns: {listed(ignored, 30)}."] if ignored else []
        return [*dict.fromkeys(filter(None, self.notes)), *last]
