"""Beams that need no search."""

import math

from torch import Tensor

from fdfans_torch.model.allocation import Layout
from fdfans_torch.model.gains import channel_at
from fdfans_torch.model.link import goal_of
from fdfans_torch.model.problem import Problem, beam_of
from fdfans_torch.model.traits import has_beams
from fdfans_torch.numerics.floats import TINY, squared

MOST_BEAMS = 256


def unit_beams(beams: Tensor) -> Tensor:
    """[B, R, M] scaled to a norm of 1. A beam of 0 stays 0."""
    return beams * squared(beams).sum(-1, keepdim=True).clamp(min=TINY**2).rsqrt()


def matched(problem: Problem, channel: Tensor, tx: Tensor) -> Tensor:
    """Maximum ratio transmission [B, K, M] to each user who is to be served."""
    required = goal_of(problem).required
    wanted = problem.weights > 0 if required is None else problem.weights + required > 0
    return unit_beams(channel.conj() * (tx[:, None] * wanted[..., None])).nan_to_num()


def matched_beams(problem: Problem, layout: Layout) -> Layout:
    """One beam for each user in turn. Of very many users, the weakest get one."""
    beams = matched(problem, channel := channel_at(problem, layout.positions), layout.tx)
    beams = beam_of(problem).unit(beams, layout.tx)
    if problem.users > MOST_BEAMS:
        strength = (beams * channel).sum(-1).real
        weakest = strength.where(strength > 0, math.inf).argsort(dim=1, stable=True)
        beams = beams.take_along_dim(weakest[:, :MOST_BEAMS, None], 1)
    used = (beams != 0).any(-1).to(layout.positions.dtype)
    return layout.replace(beams=beams, beam_shares=used / used.sum(-1, keepdim=True).clamp(min=1))


def with_some_beams(problem: Problem, start: Layout) -> Layout:
    """A start that can be scored: where it lacks the beams that it needs, it gets matched ones."""
    return matched_beams(problem, start) if has_beams(problem) and start.beams is None else start
