"""A caller's layout or allocation in a problem's shapes, precision and device."""

import torch
from torch import Tensor

from fdfans_torch.model.allocation import Allocation, Layout
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.traits import has_beams
from fdfans_torch.numerics.batch import as_tensor
from fdfans_torch.physics.receivers import RECEIVERS
from fdfans_torch.support.errors import InputError, require_type


def _fit(
    problem: Problem, name: str, values: Tensor, *shape: int, dtype: torch.dtype | None = None
) -> Tensor:
    values = as_tensor(values, device=problem.device)
    if values.shape not in (shape, (1, *shape), (len(problem), *shape)):
        wanted = [len(problem), *shape]
        raise InputError(f"{name} must have the shape {wanted}, not {list(values.shape)}.")
    values = (
        values if values.dtype == torch.bool and not dtype else values.to(dtype or problem.dtype)
    )
    return values.expand(len(problem), *shape)


def _fitted_beams(problem: Problem, layout: Layout | Allocation) -> tuple[Tensor, ...]:
    """Beams and shares. A beam that is not chosen ignores them, and one beam needs no share."""
    if not has_beams(problem) or layout.beams is None:
        return ()
    beams = as_tensor(layout.beams)
    count = max(1, beams.shape[-2]) if beams.dim() > 1 else 1
    if layout.beam_shares is None and count > 1:
        raise InputError(f"{count} beams need beam_shares of the shape [{len(problem)}, {count}].")
    shares = (
        torch.ones(1, device=problem.device) if layout.beam_shares is None else layout.beam_shares
    )
    return (
        _fit(problem, "beams", beams, count, problem.array.size, dtype=problem.dtype.to_complex()),
        _fit(problem, "beam_shares", shares, count, dtype=problem.dtype),
    )


def fitted_layout(problem: Problem, layout: Layout | Allocation) -> Layout:
    """A caller's layout in the problem's shapes, precision and device."""
    if not isinstance(layout, Allocation):
        require_type("layout", layout, Layout)
    size = problem.array.size
    return Layout(
        _fit(problem, "positions", layout.positions, size, 2),
        _fit(problem, "tx", layout.tx, size),
        _fit(problem, "rx", layout.rx, size),
        *_fitted_beams(problem, layout),
    )


def fitted_allocation(problem: Problem, allocation: Allocation) -> Allocation:
    """A caller's allocation in the problem's shapes, precision and device."""
    if not isinstance(allocation, Allocation):
        raise InputError(
            f"Expected an Allocation, not a {type(allocation).__name__}. A Solution holds one as "
            ".allocation, and fd.allocate makes one for a Layout."
        )
    layout, slots = fitted_layout(problem, allocation), problem.users + 1
    time, power = (
        _fit(problem, name, getattr(allocation, name), slots) for name in ("time", "power")
    )
    slot = _numbers(problem, "slot", allocation.slot)
    if allocation.slot is not None and ((slot < 0) | (slot >= slots)).any():
        raise InputError(f"slot must lie between 0, for none, and the {problem.users} users.")
    ordered = RECEIVERS[problem.access].is_ordered
    order = _numbers(problem, "decoding_order", allocation.decoding_order) if ordered else None
    return Allocation(time, power, **vars(layout), slot=slot, decoding_order=order)


def _numbers(problem: Problem, name: str, values: Tensor | None) -> Tensor:
    """One whole number [B, K] for each user: its own, unless given."""
    own = torch.arange(1, problem.users + 1, device=problem.device)
    values = own if values is None else as_tensor(values)
    if values.is_floating_point() and (values != values.round()).any():
        raise InputError(f"{name} must hold whole numbers.")
    return _fit(problem, name, values, problem.users, dtype=torch.int64)
