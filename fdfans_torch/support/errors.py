"""The error for input that the user can correct, and the checks that raise it."""

import math
from collections.abc import Collection
from difflib import get_close_matches
from numbers import Integral, Real
from typing import NamedTuple


class InputError(ValueError):
    """A setting, argument or file that cannot be used. The message names the cause."""


def unknown_choice(name: str, value: object, choices: Collection[str]) -> InputError:
    """The error for a value that is not among the choices. It suggests the nearest."""
    nearest = get_close_matches(str(value), choices, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest and nearest[0] != value else ""
    return InputError(f"{name} cannot be {value!r}.{hint} Allowed: {', '.join(choices)}.")


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse a value that is not among the choices."""
    if not (isinstance(value, str) and value in choices):
        raise unknown_choice(name, value, choices)


def require_number(
    name: str,
    value: object,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    whole: bool = False,
    above: bool = False,
) -> None:
    """Refuse anything but a finite number from `low` (or `above` it) to `high`."""
    if isinstance(value, Integral if whole else Real) and not isinstance(value, bool):
        number = int(value) if isinstance(value, Integral) else float(value)
        if low <= number <= high and abs(number) != math.inf and not (above and number == low):
            return
    limits = [f"{'above' if above else 'at least'} {_plain(low)}"] if low > -math.inf else []
    limits += [f"at most {_plain(high)}"] if high < math.inf else []
    kind = "a whole number" if whole else "a finite number"
    allowed = ", ".join([kind, " and ".join(limits)]) if limits else kind
    raise InputError(f"{name} cannot be {value!r}. Allowed: {allowed}.")


def require_type(name: str, value: object, kind: type, *others: type) -> None:
    """Refuse an argument of another class."""
    if not isinstance(value, (kind, *others)):
        raise InputError(f"{name} takes a {kind.__name__}, not a {type(value).__name__}.")


def _plain(number: float) -> str:
    return str(number) if isinstance(number, int) else f"{number:g}"


class Number(NamedTuple):
    """The numbers that a setting accepts, as `require_number` takes them."""

    low: float
    high: float
    whole: bool = False
    above: bool = False

    @property
    def limits(self) -> str:
        """As in "0 to 1"."""
        return f"{'above ' * self.above}{_plain(self.low)} to {_plain(self.high)}"

    def require(self, name: str, value: object) -> None:
        """Refuse any other value."""
        require_number(name, value, self.low, self.high, whole=self.whole, above=self.above)
