"""A batch of instances: everything that is given, and nothing that is chosen."""

import copy
import dataclasses
from collections.abc import Sequence
from typing import Any, Self, TypeVar, cast

import numpy as np
import torch
from torch import Tensor

from fdfans_torch.model.prior import Prior
from fdfans_torch.model.ranges import RANGES, require_range
from fdfans_torch.numerics.batch import Batch, as_tensor, columns_of
from fdfans_torch.numerics.tracking import Original, is_tracked, originals_of, require_current
from fdfans_torch.objectives import objective_named, own
from fdfans_torch.physics.array import AntennaArray
from fdfans_torch.physics.beams import BEAMS
from fdfans_torch.physics.beams.beam import Beam
from fdfans_torch.physics.channel import (
    WAVEFRONTS,
    Sources,
    element_fields,
    prepare_sources,
)
from fdfans_torch.physics.coupling import SI_MODELS, SelfInterference
from fdfans_torch.physics.elements import ELEMENTS
from fdfans_torch.physics.elements.element import Element
from fdfans_torch.physics.harvesters.harvester import Harvester
from fdfans_torch.physics.harvesters.linear import Linear
from fdfans_torch.physics.harvesters.own import Harvester as OwnHarvester
from fdfans_torch.physics.harvesters.own import sampled
from fdfans_torch.physics.receivers import require_access
from fdfans_torch.support.errors import InputError, require_choice, require_number, require_type
from fdfans_torch.support.limits import MOST_PHASE_BITS, require_sizes

PER_INSTANCE = ("p_avg", "p_peak", "noise", "tau", "sinr_gap", "csi_loss")
CONSUMPTION = ("standby_power", "sending_power")
PER_USER = ("weights", "conversion_efficiency", "required_rates", *CONSUMPTION)
# The optional errors of an estimate, and their axes after [B, K, L].
ERRORS: dict[str, tuple[int, ...]] = {"gain_errors": (), "direction_errors": (2,)}
# Padded sources have no gain, and lie off the array so that no distance is 0.
PADDING_POINT = (0.0, 1.0, 0.0)
_Problem = TypeVar("_Problem", bound="Problem")


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Problem(Batch):
    """B instances of K users, each with L point sources, around one array. SI and linear units.

    Index it like a tensor, join problems with `Problem.cat`, and change fields with `replace`.
    A number given for a per-instance or per-user field holds for all. A `p_peak` below `p_avg`
    is allowed, and is then the only limit that binds. NumPy arrays and lists become tensors.

    Attributes:
        source_positions: [B, K, L, 3] m, in the array's frame. Source 0 is the user. They are
            float64 in every problem, because float32 would lose a far source's phase.
        source_gains: [B, K, L] complex amplitude at 1 m.
        weights, conversion_efficiency: [B, K] α and β.
        required_rates: [B, K] bit/s; 0 for none.
        user_mask: [B, K], false for padding, whose weight becomes 0.
        user_names: [B, K] NumPy text.
        instance_id: [B], which keys a solver's random numbers.
        p_avg, p_peak, noise: [B] W.
        tau: [B] residual self-interference per watt sent, before the coupling factor.
        sinr_gap, csi_loss: [B] Υ and ξ.
        array: the grid of `size` = M antennas. It has `nx`, `nz` and `groups`, and in metres
            `pitch`, `box_side` and `min_spacing`. Its other members are private.
        wavelength, pathloss_exponent: m, and ν.
        si_model: "constant" or "coupled".
        bandwidth, circuit_power: Hz and W.
        wavefront: what `channel` and `evaluate` assume: "exact", "fresnel" or "planar".
            `solve` designs on it, and scores on the exact one.
        objective, beam, access, element: their names, as in a scenario. `replace` also takes an
            `Objective` of your own, and a `Harvester`.
        element_exponent: q of a cosine element, whose pattern is not in `source_gains`.
        phase_bits: of the phase shifters under the beam "phased". None is any phase.
        eirp_limit: None, or W. Under a scheme it lowers `p_peak`, and `p_avg` with it.
        serve_most: whether as many users as possible are to run, before the objective counts.
        users_per_slot: the most that may share a slot. None is as many as the access allows.
        causal: whether a user spends only what it has harvested before its slot.
        standby_power, sending_power: [B, K] W that a user draws always, and also while it sends.
        enforce_rates: whether required rates must be met, or are only reported on.
        harvester: as a scenario makes it. `harvester.power` maps watts received to harvested.
        gain_errors, direction_errors: None, or how an estimate of the sources errs: [B, K, L]
            complex shares of their gains, and [B, K, L, 2] radians of azimuth and zenith.
            `solve` and `allocate` design on that estimate, and score on the true sources.
        travel_per_block: m, the motors' speed times `block_length` in s. 0 moves for free.
        motor_power: W of one motor while it runs.
        rate_margin: the design aims at this multiple of the required rates.
        knowledge: what positions and roles see: its name, as in a scenario, but not "auto".
        prior: what the scenario says of the channels that they do not see. Private.
        site_id: None, or [B]: the id of the first draw of each instance's site.
        antenna_gains: None, or [B, K]: the users' own, linear, which `source_gains` already hold.
    """

    source_positions: Tensor
    source_gains: Tensor
    weights: Tensor
    conversion_efficiency: Tensor
    required_rates: Tensor
    user_mask: Tensor
    user_names: np.ndarray
    instance_id: Tensor
    p_avg: Tensor
    p_peak: Tensor
    noise: Tensor
    tau: Tensor
    sinr_gap: Tensor
    csi_loss: Tensor
    array: AntennaArray
    wavelength: float
    pathloss_exponent: float
    si_model: str
    bandwidth: float
    circuit_power: float
    wavefront: str = "exact"
    objective: str | own.Own = "wsr"
    enforce_rates: bool = False
    beam: str = "ideal"
    harvester: Harvester = dataclasses.field(default_factory=Linear)
    gain_errors: Tensor | None = None
    direction_errors: Tensor | None = None
    access: str = "tdma"
    users_per_slot: int | None = None
    causal: bool = False
    standby_power: Tensor = dataclasses.field(default_factory=lambda: torch.zeros((), device="cpu"))
    sending_power: Tensor = dataclasses.field(default_factory=lambda: torch.zeros((), device="cpu"))
    travel_per_block: float = 0.0
    block_length: float = 1.0
    motor_power: float = 0.0
    rate_margin: float = 1.0
    knowledge: str = "channel"
    prior: Prior | None = None
    site_id: Tensor | None = None
    antenna_gains: Tensor | None = None
    element: str = "isotropic"
    element_exponent: float = 1.0
    phase_bits: int | None = None
    eirp_limit: float | None = None
    serve_most: bool = False
    # Whether any user's own draw may matter. A part of a batch keeps it, and so is solved alike.
    _consumes: bool | None = None
    # The tensors in autograd's graph from which fields were made.
    _originals: tuple[Original, ...] = ()

    def __post_init__(self) -> None:
        require_choice("si_model", self.si_model, SI_MODELS)
        require_choice("wavefront", self.wavefront, WAVEFRONTS)
        if isinstance(objective := self.objective, own.Objective):
            objective = own.own_objective(objective)
        vars(self)["objective"] = objective
        objective_named(objective)  # refuses what is none
        if isinstance(harvester := cast(object, self.harvester), OwnHarvester):
            vars(self)["harvester"] = sampled(harvester)
        require_type("enforce_rates", self.enforce_rates, bool)
        require_choice("beam", self.beam, BEAMS)
        require_type("harvester", self.harvester, Harvester)
        require_access(self.access, self.users_per_slot)
        require_type("causal", self.causal, bool)
        require_type("serve_most", self.serve_most, bool)
        require_choice("element", self.element, ELEMENTS)
        if self.phase_bits is not None:
            require_number("phase_bits", self.phase_bits, 1, MOST_PHASE_BITS, whole=True)
        if self.eirp_limit is not None:
            require_number("eirp_limit", self.eirp_limit, 0, above=True)
        for name in ("wavelength", "bandwidth", "block_length"):
            require_number(name, getattr(self, name), 0, above=True)
        for name in ("pathloss_exponent", "circuit_power", "travel_per_block", "motor_power"):
            require_number(name, getattr(self, name), 0)
        vars(self)["source_positions"] = as_tensor(self.source_positions, torch.float64)
        gains = self.source_gains
        gains = gains if isinstance(gains, Tensor) else as_tensor(gains, torch.complex128)
        vars(self)["source_gains"] = gains
        if self.dtype not in (torch.float64, torch.float32):
            raise InputError(f"A problem is float64 or float32, not {self.dtype}.")
        shape = tuple(self.source_gains.shape)
        if len(shape) != 3 or tuple(self.source_positions.shape) != (*shape, 3):
            raise InputError(
                f"source_positions must be [B, K, L, 3] and source_gains [B, K, L], "
                f"not {list(self.source_positions.shape)} and {list(shape)}."
            )
        require_sizes(*shape[1:], self.array.size)
        self._spread_out("source_gains", shape, self.dtype.to_complex())
        for name, axes in ERRORS.items():
            if getattr(self, name) is not None:
                self._spread_out(
                    name, shape + axes, self.dtype if axes else self.dtype.to_complex()
                )
        self._spread_out("instance_id", shape[:1], torch.int64)
        if self.site_id is not None:
            self._spread_out("site_id", shape[:1], torch.int64)
        if self.antenna_gains is not None:
            self._spread_out("antenna_gains", shape[:2], self.dtype)
        self._spread_out("user_mask", shape[:2], torch.bool)
        for name in PER_INSTANCE + PER_USER:
            self._spread_out(name, shape[: 1 if name in PER_INSTANCE else 2], self.dtype)
        vars(self)["weights"] = self.weights.where(self.user_mask, 0.0)
        if vars(self)["_consumes"] is None:
            draws = [getattr(self, name) for name in CONSUMPTION]
            vars(self)["_consumes"] = any(is_tracked(each) or bool(each.any()) for each in draws)
        names = np.asarray(self.user_names, dtype=str)
        try:
            vars(self)["user_names"] = np.broadcast_to(names, shape[:2])
        except ValueError:
            raise _wrong_shape("user_names", names.shape, shape[:2]) from None

    def _spread_out(self, name: str, shape: tuple[int, ...], dtype: torch.dtype) -> None:
        value = as_tensor(getattr(self, name), dtype, self.device)
        try:
            vars(self)[name] = value.broadcast_to(shape).contiguous()
        except RuntimeError:
            raise _wrong_shape(name, value.shape, shape) from None

    def __repr__(self) -> str:
        return (
            f"Problem({len(self)} instances, {self.users} users, {self.paths} paths, "
            f"{self.array.nx}×{self.array.nz} antennas, {self.dtype}, {self.device})"
        )

    @property
    def dtype(self) -> torch.dtype:
        """Of the real tensors but `source_positions`: float64 or float32. `to` changes it."""
        return self.source_gains.dtype.to_real()

    @property
    def device(self) -> torch.device:
        """Of all tensors. `to` changes it."""
        return self.source_positions.device

    @property
    def users(self) -> int:
        """K, padding included."""
        return self.source_gains.shape[1]

    @property
    def paths(self) -> int:
        """L, padding included."""
        return self.source_gains.shape[2]

    @property
    def rest_positions(self) -> Tensor:
        """(x, z) of the antennas at rest, [M, 2] in metres."""
        return self.array.rest_positions(self.device).to(self.dtype)

    @property
    def group(self) -> Tensor:
        """Each antenna's group, [M]."""
        return self.array.group(self.device)

    def replace(self, **changes: Any) -> Self:
        """A copy with the named fields changed and no others: `p_peak` does not follow `p_avg`."""
        for name in changes:
            require_choice("A field of Problem", name, vars(self))
        kept = tuple(each for each in self._originals if each.name not in changes)
        changes = {"_originals": kept + originals_of(changes)} | changes
        changes |= {"_consumes": None} if changes.keys() & CONSUMPTION else {}
        for name, dtype in (("source_positions", None), ("source_gains", self.dtype.to_complex())):
            if name in changes:
                device = None if isinstance(changes[name], Tensor) else self.device
                changes[name] = as_tensor(changes[name], dtype or torch.float64, device)
        changed = super().replace(**changes)
        for name in filter(RANGES.__contains__, changes):
            require_range(name, getattr(changed, name), RANGES[name])
        return changed

    def to(
        self,
        *targets: torch.dtype | torch.device | str,
        dtype: torch.dtype | None = None,
        device: torch.device | str | None = None,
    ) -> Self:
        """A copy on another device or in another precision. The sources stay where they are."""
        moved = super().to(*targets, dtype=dtype, device=device)
        vars(moved)["source_positions"] = self.source_positions.to(moved.device)
        return moved

    def detach(self) -> Self:
        """A copy outside autograd's graph."""
        detached = super().detach()
        vars(detached)["_originals"] = ()
        return detached

    def channel(self, positions: Tensor) -> Tensor:
        """Complex h [B, K, M] at positions [B, M, 2] or [M, 2] in metres. Differentiable."""
        require_current(vars(self))
        positions = as_tensor(positions, self.dtype, self.device)
        shape = positions.shape
        if len(shape) < 2 or shape[-1] != 2 or shape[:-2] not in ((), (1,), (len(self),)):
            raise InputError(
                f"positions must have the shape [{len(self)}, M, 2] or [M, 2], not {list(shape)}."
            )
        return torch.complex(*element_fields(*planes(self, positions), sources_of(self)))

    @classmethod
    def cat(cls, parts: Sequence[Self]) -> Self:
        """The instances of all parts, padded to the most users and paths among them."""
        if not parts:
            raise InputError("Problem.cat needs at least one problem.")
        for name in ERRORS:
            if any(getattr(part, name) is not None for part in parts):
                parts = [
                    part.replace(**{name: 0.0}) if getattr(part, name) is None else part
                    for part in parts
                ]
        if any(part.site_id is not None for part in parts):
            parts = [part.replace(site_id=site_ids(part)) for part in parts]
        if any(part.antenna_gains is not None for part in parts):
            parts = [part.replace(antenna_gains=antenna_gains_of(part)) for part in parts]
        # Instances of different scenarios can be joined, unless their layouts need the scenario.
        if len({part.prior for part in parts}) > 1 and parts[0].knowledge in ("channel", "paths"):
            parts = [part.replace(prior=None) for part in parts]
        for name in (
            vars(parts[0]).keys() - columns_of(parts[0]).keys() - {"_originals", "_consumes"}
        ):
            if len(values := {getattr(part, name) for part in parts}) > 1:
                found = "several" if name == "prior" else " and ".join(sorted(map(str, values)))
                name = "the scenario that their samples come from" if name == "prior" else name
                raise InputError(f"Problems in one batch must share {name}, not {found}.")
        users, paths = max(part.users for part in parts), max(part.paths for part in parts)
        joined = copy.copy(super().cat([padded(part, users, paths) for part in parts]))
        vars(joined)["_originals"] = sum((vars(part)["_originals"] for part in parts), ())
        vars(joined)["_consumes"] = any(vars(part)["_consumes"] for part in parts)
        return joined


def _wrong_shape(name: str, found: Sequence[int], wanted: Sequence[int]) -> InputError:
    advice = f" Replace it with the sources, or set {name}=None." * (name in ERRORS)
    return InputError(
        f"{name} has the shape {list(found)}, which does not fit {list(wanted)}.{advice}"
    )


def site_ids(problem: Problem) -> Tensor:
    """[B]: the same number for all draws of one site."""
    return problem.instance_id if problem.site_id is None else problem.site_id


def interference_of(problem: Problem) -> SelfInterference:
    return SI_MODELS[problem.si_model]


def antenna_gains_of(problem: Problem) -> Tensor:
    """[B, K], linear: each user's own, or else the scenario's."""
    if problem.antenna_gains is not None:
        return problem.antenna_gains
    return torch.full_like(problem.weights, problem.prior.antenna_gain if problem.prior else 1.0)


def beam_of(problem: Problem) -> Beam:
    return BEAMS[problem.beam].with_phase_bits(problem.phase_bits)


def element_of(problem: Problem) -> Element:
    return ELEMENTS[problem.element](problem.element_exponent)


def with_pattern(problem: Problem) -> tuple[Tensor, float]:
    """The sources' gains [B, K, L] and the exponent ν, with the elements' pattern in them."""
    sources = problem.source_positions, problem.source_gains, problem.pathloss_exponent
    return element_of(problem).folded(*sources)


def peak_gains(problem: Problem) -> Tensor:
    """Each user's |h|² [B, K] near the origin, if all its sources were in phase."""
    gains, exponent = with_pattern(problem)
    return (gains.abs() * problem.source_positions.norm(dim=-1) ** (-exponent / 2)).sum(-1).square()


def planes(problem: Problem, positions: Tensor) -> tuple[Tensor, Tensor]:
    """x and z, [B, M] in wavelengths, as the kernels take them."""
    x, z = positions.to(problem.dtype).expand(len(problem), -1, 2).unbind(-1)
    return x / problem.wavelength, z / problem.wavelength


def sources_of(problem: Problem) -> Sources:
    gains, exponent = with_pattern(problem)
    wave = problem.wavelength, exponent, problem.wavefront
    return prepare_sources(problem.source_positions, gains, *wave, problem.dtype)


def of_users(problem: _Problem, users: Tensor) -> _Problem:
    """The problem of some users [B, n] alone, without their names."""
    rows = torch.arange(len(problem), device=problem.device)[:, None]
    names = ("source_positions", "source_gains", "user_mask", "antenna_gains", *PER_USER, *ERRORS)
    fields = {
        name: values[rows, users]
        for name in names
        if (values := getattr(problem, name)) is not None
    }
    return dataclasses.replace(problem, **fields, user_names=np.array(""))


def padded(problem: _Problem, users: int, paths: int) -> _Problem:
    """The problem with masked users and silent sources added, up to these counts."""
    if (users, paths) == (problem.users, problem.paths):
        return problem
    more_users, more_paths = (0, users - problem.users), (0, paths - problem.paths)
    positions = problem.source_positions.new_tensor(PADDING_POINT)
    positions = positions.repeat(len(problem), users, paths, 1)
    positions[:, : problem.users, : problem.paths] = problem.source_positions
    pad = torch.nn.functional.pad
    return problem.replace(
        source_positions=positions,
        source_gains=pad(problem.source_gains, more_paths + more_users),
        user_names=np.pad(problem.user_names, ((0, 0), more_users), constant_values=""),
        **{
            name: pad(values, more_users)
            for name in (*PER_USER, "user_mask", "antenna_gains")
            if (values := getattr(problem, name)) is not None
        },
        **{
            name: pad(errors, (0, 0) * len(axes) + more_paths + more_users)
            for name, axes in ERRORS.items()
            if (errors := getattr(problem, name)) is not None
        },
    )
