"""Numbers as people read them: without an exponent, in the multiple of a unit that suits them."""

from decimal import Decimal

from fdfans_torch.io.reports.intervals import interval_text

_PREFIXES = {"T": 1e12, "G": 1e9, "M": 1e6, "k": 1e3, "": 1.0, "m": 1e-3, "µ": 1e-6, "n": 1e-9}


def _prefixed(unit: str) -> dict[str, float]:
    return {prefix + unit: size for prefix, size in _PREFIXES.items()}


# Each family of units from the largest down, with their sizes.
_FAMILIES = (
    *map(_prefixed, ("bit/s", "bit/J", "Hz", "J")),
    {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9},
    {"km": 1e3, "m": 1.0, "mm": 1e-3, "µm": 1e-6},
    {f"bit/s/{prefix}Hz": 1 / _PREFIXES[prefix] for prefix in ("", "k", "M", "G", "T")},
)
# A figure keeps the unit in which it is usually given down to this, so that runs compare at sight.
_LEAST_IN_USUAL_UNIT = 0.1
_TABLE_RANGE = 1e-3, 1e5  # the same for a table, whose cells should compare at sight too
_TABLE_DECIMALS = 9


def suited_unit(size: float, unit: str) -> tuple[str, float]:
    """The unit in which to show a number of this size, and the factor that leads to it."""
    family = next((family for family in _FAMILIES if unit in family), {unit: 1.0})
    if size == 0 or _LEAST_IN_USUAL_UNIT <= abs(size) < 1000:
        return unit, 1.0
    fitting = (name for name in family if abs(size) * family[unit] >= family[name])
    suited = next(fitting, list(family)[-1])
    return suited, family[unit] / family[suited]


def plain(number: float, digits: int = 3) -> str:
    """A number to so many significant digits."""
    return f"{Decimal(f'{number:.{digits}g}'):f}"


def quantity(number: float, unit: str, digits: int = 3) -> str:
    """A number with a unit that suits it."""
    suited, factor = suited_unit(number, unit)
    return f"{plain(number * factor, digits)} {suited}"


def mean_quantity(
    mean: float | None, half_width: float | None, unit: str, *, beside: float = 0.0
) -> str:
    """A mean and its interval. One that is smaller than the figure `beside` it takes its unit."""
    if mean is None:
        return interval_text(mean, half_width)
    suited, factor = suited_unit(max(abs(mean), abs(beside)), unit)
    text = interval_text(mean * factor, half_width and half_width * factor)
    return f"{_without_exponents(text)} {suited}"


def table_cell(mean: float | None, half_width: float | None, unit: str) -> str:
    """A mean and its interval, under a heading that names the unit. Any other unit is spelt out."""
    if mean is None:
        return interval_text(mean, half_width)
    size = max(abs(mean), half_width or 0)
    usual = _TABLE_RANGE[0] <= size < _TABLE_RANGE[1]
    suited, factor = (unit, 1.0) if usual else suited_unit(size, unit)
    numbers = (each and round(each * factor, _TABLE_DECIMALS) + 0.0 for each in (mean, half_width))
    return _without_exponents(interval_text(*numbers)) + f" {suited}" * (suited != unit)


def _without_exponents(interval: str) -> str:
    return " ± ".join(f"{Decimal(number):f}" for number in interval.split(" ± "))
