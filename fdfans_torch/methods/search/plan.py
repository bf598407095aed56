"""How widely the search looks. The plans themselves are made in `planning.py`."""

import dataclasses
from typing import Any, NamedTuple, Self

from fdfans_torch.methods.plain_beams import MOST_BEAMS
from fdfans_torch.support.errors import InputError, require_choice, require_number

MOST_STARTS = 1000  # of one kind


class Freedom(NamedTuple):
    """What a search may change."""

    positions: bool
    roles: bool
    beams: bool


class Sampling(NamedTuple):
    """Of the channels that one layout serves."""

    samples: int = 1
    # Whether there is a typical one. It is the only sample, or else its best layout is a start.
    has_typical: bool = False
    is_certain: bool = True  # whether the one channel is the true one

    @property
    def is_typical_alone(self) -> bool:
        """Whether the search is on the typical channel, whose last gains the true one loses."""
        return self.has_typical and self.samples == 1


ONE_CHANNEL = Sampling()


def between(first: float, last: float, number: float, count: int) -> float:
    """The n-th of a geometric series of `count` values. A series of one is the last value."""
    return float(first * (last / first) ** (number / (count - 1) if count > 1 else 1))


def _field(default: Any, low: float, high: float) -> Any:
    return dataclasses.field(default=default, metadata={"range": (low, high)})


@dataclasses.dataclass(frozen=True, kw_only=True)
class SearchPlan:
    """The keys under `solver.plan`. Lengths are in wavelengths.

    A value with a `first_` and a `last_` form goes from one to the other in a geometric series.

    Attributes:
        own_starts: whether the search adds the starts below to those that it is given.
        shifted_start: whether one is the array shifted towards the users. It is if no other is.
        parted_starts: with TX and RX in opposite corners.
        stretched_starts: with the grid stretched at random, and with other splits into TX and RX.
        scattered_starts: with every antenna at a random place, and with other splits.
        scattered_senders: whether those scatter the TX antennas too, or shift them to the users.
        move_limits: where moving has a cost, how many limits on the longest move the starts take.
        aligned_starts: how many of all these begin the exchange with beams from `aligned.py`.
        favour: the spread of the random weights that the users have in the hoped passes, so that
            the starts seek different peaks.
        finalists: how many own starts last to the end, and get the exact time and power.
        ranked_share: of the passes and stages, over which the starts are thinned to those.
        sharing: the share of its merit that a start loses in the ranking for each better one with
            the same roles and beam, so that a rare beam lasts until its antennas have settled.
        passes: of the exchange.
        hoped_passes: how many of them share the first model, which is anchored at the gains that
            the antennas may hope for, and rank the starts by it.
        exchange_steps: in one pass.
        opening_steps: how many more the first pass has, which has farthest to go.
        first_step, last_step: of the lattice, in the hoped passes and in the others.
        offers: how many peaks are offered to each role in a step.
        trials: how many sets of moves are tried in a step, from one move to all.
        exact_moves: whether each single move is valued by the local model, not to first order.
        kept_model: whether a single stage keeps the last pass's model, which suits one start.
        stages: of the polish.
        polish_steps: in one stage.
        refill_steps: of the exchange before each later stage, for the room that the last one made.
        jump_copies: how many copies the starts share in `jumps.py`, before each later stage.
        role_steps: swaps of groups before each stage.
        first_softness, last_softness: how far the limits give way in the polish, over the spacing.
        first_smoothing, last_smoothing: of the local model, over all passes and stages.
        first_beams, beams: how many are chosen up to the first stage, and in the last.
        beam_steps: after each step of the exchange.
        beam_rounds: of a finalist's beams and exact schedule in turn.
        formed_stages: of the finalists' polish, for each further limit of phase shifters.
        formed_steps: the fewest steps of each of those. With 0 only the beams climb in them.
        damping: if above 0, a pass or stage is undone where the rough schedule shows a loss. The
            model's proximal term begins with this weight, which each such loss raises.
        restarts: how often the search runs again while it gains, from its answer alone.
        precise: whether the channel is in double precision. A long polish amplifies its rounding.
        tolerance: the relative gain at which an ascent stops.
        sensitivity: an instance whose value follows its users' gains by more than this share, as
            at a low SNR or with few users, goes on with the `thorough` plan.
    """

    own_starts: bool = True
    shifted_start: bool = True
    parted_starts: int = _field(0, 0, 4)
    stretched_starts: int = _field(0, 0, MOST_STARTS)
    scattered_starts: int = _field(0, 0, MOST_STARTS)
    scattered_senders: bool = True
    move_limits: int = _field(1, 1, MOST_STARTS)
    aligned_starts: int = _field(0, 0, 100)
    favour: float = _field(0.0, 0, 4)
    finalists: int = _field(1, 1, MOST_STARTS)
    ranked_share: float = _field(1.0, 0.01, 1)
    sharing: float = _field(0.0, 0, 1)
    passes: int = _field(0, 0, 100)
    hoped_passes: int = _field(1, 0, 100)
    exchange_steps: int = _field(2, 1, 100)
    opening_steps: int = _field(1, 0, 100)
    first_step: float = _field(0.25, 0.02, 2)
    last_step: float = _field(0.25, 0.02, 2)
    offers: int = _field(48, 2, 1024)
    trials: int = _field(1, 1, 16)
    exact_moves: bool = False
    kept_model: bool = False
    stages: int = _field(1, 1, 100)
    polish_steps: int = _field(4, 0, 10_000)
    refill_steps: int = _field(0, 0, 100)
    jump_copies: int = _field(0, 0, MOST_STARTS)
    role_steps: int = _field(4, 0, 100)
    first_softness: float = _field(0.15, 1e-4, 1)
    last_softness: float = _field(0.15, 1e-4, 1)
    first_smoothing: float = _field(1.0, 1e-4, 10)
    last_smoothing: float = _field(0.03, 1e-4, 10)
    first_beams: int = _field(1, 1, MOST_BEAMS)
    beams: int = _field(1, 1, MOST_BEAMS)
    beam_steps: int = _field(2, 0, 100)
    beam_rounds: int = _field(8, 0, 100)
    formed_stages: int = _field(3, 1, 100)
    formed_steps: int = _field(20, 0, 10_000)
    damping: float = _field(0.0, 0, 100)
    restarts: int = _field(0, 0, 100)
    precise: bool = False
    tolerance: float = _field(1e-5, 0, 1)
    sensitivity: float = _field(0.1, 0, 1)

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            name, value = f"solver.plan.{field.name}", getattr(self, field.name)
            if field.type is not bool:
                require_number(name, value, *field.metadata["range"], whole=field.type is int)
            elif not isinstance(value, bool):
                raise InputError(f"{name} cannot be {value!r}. Allowed: true, false.")

    @property
    def starts(self) -> int:
        """How many of its own."""
        others = self.parted_starts + self.stretched_starts + self.scattered_starts
        return max(self.shifted_start + others, 1) * self.own_starts

    def lattice_step(self, number: int) -> float:
        """In one of the passes."""
        return self.first_step if number < self.hoped_passes else self.last_step

    def applicable(self, free: Freedom, samples: int) -> Self:
        """Without the steps that need moving antennas, or the phases of a single channel."""
        plan = self if free.positions else self.replace(passes=0)
        if samples == 1:
            return plan
        # Each sample rounds its own beams, which says nothing of where the antennas should stand.
        return plan.replace(aligned_starts=0, jump_copies=0, formed_steps=0)

    def replace(self, **changes: Any) -> Self:
        """A copy with the named keys changed."""
        for key in changes:
            require_choice("A key of solver.plan", key, vars(self))
        return dataclasses.replace(self, **changes)
