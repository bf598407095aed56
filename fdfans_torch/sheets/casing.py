"""Units whose letter case carries meaning. Everywhere else, case is ignored."""

import re
import unicodedata

from fdfans_torch.support.errors import InputError

_BYTES = re.compile(r"[kKmMgG]?B ?(?:/ ?[sS]|[pP]s|pS)|[kmg]BPS")
_OTHER_PREFIX = re.compile(r"(?:M[ms]|Ps|mH[zZ]|mBits?)(?![a-z])")
_SMALL_MEGA = re.compile(r"(?<![A-Za-z])m(?:bps|b/s|bits?|hz)")
_CAPITAL_MILLI = re.compile(r"M[Ww](?![a-z])")
# Delay_Ms and delayMs have a capital because a word begins there.
_CAPITALISED_WORDS = re.compile(r"([A-Z][a-z]*[ _]?){2,}|[a-z]+([A-Z][a-z]*)+")


def case_matters(text: str) -> bool:
    """Whether a unit in this text means something else than it does in lower case."""
    return bool(_BYTES.search(text) or _OTHER_PREFIX.search(text))


def case_note(text: str, *, heading: bool = False) -> str:
    """A warning on the unit of a cell or a heading, or "". Refuses bytes and the like."""
    text = unicodedata.normalize("NFKC", text)
    if found := _BYTES.search(text) or _OTHER_PREFIX.search(text):
        unit, in_bytes = found[0], found.re is _BYTES
        if heading and unit.istitle() and _CAPITALISED_WORDS.fullmatch(text):
            return f"{unit} was read as {unit.lower()}{': bits, not bytes' * in_bytes}."
        if in_bytes:
            raise InputError(
                f"is in {unit}, and a capital B means bytes. "
                "Multiply bytes by 8, and write bps, kbps or Mbps for bits"
            )
        raise InputError(
            f"is in {unit}, but m is milli and M mega, p pico and P peta. "
            "Write mm, ms, ps, MHz or Mbit/s if that is meant"
        )
    # A name such as required_rate_mbps is all in lower case by custom.
    if (found := _SMALL_MEGA.search(text)) and not (heading and re.fullmatch("[a-z_]+", text)):
        return f"The m of {found[0]} was read as mega, not milli."
    if found := _CAPITAL_MILLI.search(text):
        return f"The M of {found[0]} was read as milli, not mega."
    return ""
