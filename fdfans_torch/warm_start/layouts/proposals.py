"""From a network's many proposals to one start.

Each instance gets one rough schedule, for the gains that its antennas may hope for. The search's
local model at that schedule then values any layout for the cost of its channel. It ranks the
proposals, and the best few climb it briefly. Beams count as ideal.
"""

from functools import partial

import torch
from torch import Tensor

from fdfans_torch.methods.region import Region
from fdfans_torch.methods.search.field import Field
from fdfans_torch.methods.search.local_model import LocalModel
from fdfans_torch.methods.search.model_building import hoped_for, model_around
from fdfans_torch.methods.search.polish import polish
from fdfans_torch.model.allocation import Layout
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.model.traits import has_beams
from fdfans_torch.numerics.batch import in_runs
from fdfans_torch.numerics.kernels import budget_for, without_autograd
from fdfans_torch.warm_start.proposer import Request

_NUMBERS_AT_ONCE = {"cpu": 2**20, "other": 2**26}
_SMOOTHING = 0.3
SOFTNESS = 0.1  # of the limits, as in `polish.py`
_POLISHED, _STEPS, _TOLERANCE = 16, 12, 1e-4


def hoped_model(problem: Problem, scheme: Scheme) -> LocalModel:
    """For each instance, whatever its layout."""

    def model(some: Problem) -> LocalModel:
        found = hoped_for(some, scheme.home(some), scheme, _SMOOTHING)
        return model_around(some, Field.of(some, torch.float32), found, _SMOOTHING)

    size = budget_for(problem.device, _NUMBERS_AT_ONCE) // (problem.users * problem.array.size)
    ideal = problem.replace(beam="ideal", phase_bits=None) if has_beams(problem) else problem
    return in_runs(model, size, ideal)


def in_boxes(problem: Problem, places: Tensor) -> Tensor:
    """Positions [..., M, 2] in metres, for places that run from −1 to 1 across each box."""
    low, high = problem.array.room(places.device, reachable=True)
    return problem.array.rest_positions(places.device) + low.lerp(high, (places.double() + 1) / 2)


def senders(problem: Problem, logits: Tensor) -> Tensor:
    """The TX antennas [..., M]: those of the half of the groups with the higher logits [..., N]."""
    ranks = logits.argsort(dim=-1, descending=True, stable=True).argsort(-1)
    return (ranks < logits.shape[-1] // 2)[..., problem.array.group(logits.device)]


def _best(problem: Problem, positions: Tensor, tx: Tensor, request: Request) -> Layout:
    region, wavelength = Region.of(problem), problem.wavelength
    instances = torch.arange(len(problem), device=problem.device)

    def feasible(layouts: Layout, home: Layout) -> Layout:
        return layouts.replace(positions=region.repaired(layouts.positions, home.positions))

    def highest(model: LocalModel, layouts: Layout, count: int) -> Tensor:
        values = model.value_at(model.field.point(layouts, wavelength)).view(len(problem), -1)
        order = values.nan_to_num(-torch.inf).argsort(dim=1, descending=True, stable=True)
        return (order[:, :count] + instances[:, None] * values.shape[1]).flatten()

    owners, tx = instances.repeat_interleave(tx.shape[1]), tx.flatten(0, 1)
    home, model = request.scheme.home(problem)[owners], hoped_model(problem, request.scheme)[owners]
    layouts = home.replace(tx=tx, rx=~tx) if request.regroups else home
    layouts = feasible(layouts.replace(positions=positions.flatten(0, 1).nan_to_num()), home)
    best = highest(model, layouts, _POLISHED)
    model, layouts = model[best], layouts[best]
    point = polish(
        model, model.field.point(layouts, wavelength), region, SOFTNESS, _STEPS, _TOLERANCE
    )
    layouts = feasible(point.layout(wavelength), layouts)
    return layouts[highest(model, layouts, 1)]


@without_autograd
def best_proposal(problem: Problem, positions: Tensor, tx: Tensor, request: Request) -> Layout:
    """A feasible layout [B], from positions [B, H, M, 2] in metres and TX antennas [B, H, M]."""
    numbers = tx[0].numel() * max(problem.users * problem.paths, problem.array.size)
    size = budget_for(problem.device, _NUMBERS_AT_ONCE) // numbers
    return in_runs(partial(_best, request=request), size, problem, positions, tx)
