"""The largest sizes that are accepted. They lie well above real use, and stop a slip early."""

from fdfans_torch.support.errors import InputError

MOST_USERS = 2_000
MOST_ASSIGNED_USERS = 256  # where slots are assigned, which costs their cube for each trial
MOST_ANTENNAS = 4_096
MOST_PATHS = 2_000  # of one user
MOST_LINKS = 2**27  # users × paths × antennas of one instance
MOST_FIELD_NUMBERS = 2**29  # that the lattice of one instance's search holds
MOST_SAMPLES = 4_096  # channels that one layout serves
MOST_STATIONS = 1_000
MOST_PHASE_BITS = 16
MOST_INSTANCES = 10**9
LARGEST_SEED = 2**63 - 1  # and instance id

# Of a problem's numbers. Beyond these, float64 no longer gives a right answer.
LONGEST_M = 1e9  # a length, a wavelength, or a coordinate in the array's frame
SHORTEST_WAVELENGTH_M = 1e-9
WIDEST_BOX = 1e8  # wavelengths
LEAST_CLEARANCE = 1e-6  # wavelengths between a source and the antennas' area
HIGHEST_PAPR = 1e15
HIGHEST_RATIO = 1e100  # a weight, a gain, or an SNR
HIGHEST_QUANTITY = 1e30  # in W, Hz or bit/s

# Of one input file.
MOST_UNPACKED_BYTES = 2**33
MOST_TEXT_BYTES = 2**30
MOST_CELLS = 2**25
MOST_CHARACTERS = 1_000  # of a name or a number
FARTHEST_M = LONGEST_M  # of a user or a source from the array


def require_within(what: str, count: int, most: int, advice: str = "") -> None:
    """Refuse a count above its limit."""
    if count > most:
        raise InputError(f"{count:,} {what} are more than the limit of {most:,}. {advice}".strip())


def require_sizes(users: int, paths: int, antennas: int) -> None:
    """Refuse an instance that is too large."""
    require_within("users", users, MOST_USERS)
    require_within("paths a user", paths, MOST_PATHS, "Keep the strongest.")
    require_within("antennas", antennas, MOST_ANTENNAS)
    require_within("users × paths × antennas", users * paths * antennas, MOST_LINKS)


def require_assignable(users: int) -> None:
    """Refuse more users than slots can be assigned to."""
    what = "users with shared slots, causality or a power draw"
    require_within(what, users, MOST_ASSIGNED_USERS)


def require_lattice(numbers: int) -> None:
    """Refuse a search that would hold this many numbers for one instance, if they are too many."""
    advice = "Use fewer users or antennas, smaller boxes, fewer samples, or solver=local."
    require_within("numbers in the search's lattice", numbers, MOST_FIELD_NUMBERS, advice)


def require_unpacked(size: int) -> None:
    """Refuse an input that needs too many bytes."""
    require_within("bytes once unpacked", size, MOST_UNPACKED_BYTES, "Split the input.")
