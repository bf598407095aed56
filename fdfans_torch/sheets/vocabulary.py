"""The columns that one kind of table may have, and how its headings are recognised."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

from fdfans_torch.sheets.casing import case_matters
from fdfans_torch.sheets.cells import HEADER_WITHIN, Cell, Row, text_of

_LONGEST_HEADING = 80
_SIGNS = str.maketrans({"°": "deg", "º": "deg", "%": "percent"})


class Quantity(NamedTuple):
    heading: str  # as the manual writes it
    units: dict[str, float]
    other_names: str = ""


def squeezed(text: str) -> str:
    """Letters and digits alone, in lower case: `X (m)` and `x_m` are both `xm`."""
    text = unicodedata.normalize("NFKC", text.translate(_SIGNS)).casefold()
    text = re.sub(r"b ?/ ?s\b", "bps", text)
    return re.sub(r"[\W_]", "", re.sub(r"/\s*s\b", "pers", text) if "bit" in text else text)


@dataclass(frozen=True, eq=False)
class Vocabulary:
    """A kind of table."""

    quantities: Mapping[str, Quantity]
    example: str  # of a header, for messages
    fewest: int  # quantities that a whole header names
    labels: tuple[str, ...] = ()  # all other columns hold numbers

    @cached_property
    def spellings(self) -> dict[str, tuple[str, str]]:
        """The quantity and unit of each squeezed heading."""
        # Of two quantities with one spelling, the later has it.
        return {
            name + joint + unit: (key, unit)
            for key, quantity in self.quantities.items()
            for name in {key.replace("_", ""), *quantity.other_names.split()}
            for unit in ("", *quantity.units)
            for joint in (("", "in") if unit else ("",))
        }

    def meaning(self, heading: str) -> tuple[str, str] | None:
        """A heading's quantity and unit."""
        return self.spellings.get(_spelling(heading))

    def in_other_unit(self, heading: str) -> str | None:
        """The quantity of a heading that is known but for its last word, as `x_yards` is."""
        start = re.fullmatch(r"(.*[^\W_])[\W_]+[^\W_]+\W*", heading[:_LONGEST_HEADING])
        found = self.meaning(start[1]) if start and not self.meaning(heading) else None
        return found[0] if found and "" not in self.quantities[found[0]].units else None

    def with_units(self, headings: list[str], below: Sequence[Cell]) -> list[str] | None:
        """The headings joined with the row below them, if that is a row of units."""
        joined, recognised = list(headings), 0
        for column, (heading, cell) in enumerate(zip(headings, below, strict=False)):
            found, unit = self.meaning(heading), squeezed(text_of(cell))
            if not found or found[0] in self.labels or unit in ("", "1"):
                continue
            if re.search(r"\d", unit):
                return None
            factors = self.quantities[found[0]].units
            recognised += unit in factors
            # A unit that is unknown, or at odds with the heading's, leaves the heading unknown.
            same = factors.get(unit, math.nan) == factors.get(found[1])
            if not same or ("db" in unit) != ("db" in found[1]) or case_matters(text_of(cell)):
                joined[column] = f"{heading} [{text_of(cell)}]"
        return joined if recognised else None

    def known(self, cells: Sequence[Cell]) -> int:
        """How many different quantities a row names."""
        return len({found[0] for cell in cells if (found := self.meaning(text_of(cell)))})

    def find_header(self, rows: Sequence[Row]) -> tuple[int, int]:
        """The header's index, and how many quantities it names.

        It is the first row that names `fewest` above a row with a digit, or else the most.
        """
        counts = [self.known(cells) for _, cells in rows[:HEADER_WITHIN]] or [0]
        for index, (count, (_, below)) in enumerate(zip(counts, rows[1:], strict=False)):
            if count >= self.fewest and any(re.match(r"\W*\d", text_of(cell)) for cell in below):
                return index, count
        return counts.index(max(counts)), max(counts)


@lru_cache(maxsize=4096)
def _spelling(heading: str) -> str:
    if len(heading) > _LONGEST_HEADING or re.search(r"(?i)^\W*[xyz][\W_]*min\W*$", heading):
        return ""  # x_min is a bound, not x in metres or inches
    twice = re.fullmatch(r"(.*[\W_](\w+))[\W_]+\2\W*", heading, re.I)
    return squeezed(twice[1] if twice else heading)  # x_m (m) is not x_mm
