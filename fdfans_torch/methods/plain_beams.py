"""Beams that need no search: a baseline, and where the search begins."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from fdfans_torch.model.allocation import Layout
from fdfans_torch.model.gains import channel_at
from fdfans_torch.model.link import goal_of
from fdfans_torch.model.problem import Problem
from fdfans_torch.numerics.batch import where
from fdfans_torch.numerics.floats import TINY, squared
from fdfans_torch.physics.channel import TURN

MOST_BEAMS = 256


def unit_beams(beams: Tensor) -> Tensor:
    """[B, R, M] scaled to a norm of 1. A beam of 0 stays 0."""
    return beams * squared(beams).sum(-1, keepdim=True).clamp(min=TINY**2).rsqrt()


def _matched(problem: Problem, layout: Layout) -> Tensor:
    """Maximum ratio transmission to each user who is to be served, [B, K, M]."""
    required, channel = goal_of(problem).required, channel_at(problem, layout.positions)
    wanted = problem.weights > 0 if required is None else problem.weights + required > 0
    return unit_beams(channel.conj() * layout.tx[:, None] * wanted[..., None]).nan_to_num()


def _in_equal_turns(layout: Layout, beams: Tensor) -> Layout:
    used = (beams != 0).any(-1).to(layout.positions.dtype)
    return layout.replace(beams=beams, beam_shares=used / used.sum(-1, keepdim=True).clamp(min=1))


def matched_beams(problem: Problem, layout: Layout) -> Layout:
    """One beam for each user in turn. Of very many users, the weakest get one."""
    beams = _matched(problem, layout)
    if problem.users > MOST_BEAMS:
        strength = (beams * channel_at(problem, layout.positions)).sum(-1).real
        weakest = strength.where(strength > 0, math.inf).argsort(dim=1, stable=True)
        beams = beams.take_along_dim(weakest[:, :MOST_BEAMS, None], 1)
    return _in_equal_turns(layout, beams)


def mixed_beams(problem: Problem, layout: Layout, chance: Tensor) -> Layout:
    """R beams for a search to begin at, each a mix of the users' matched ones in random phases.

    `chance` is [B, R, K + 1]. With a beam for each user, that user's own leads by a random factor.
    """
    mixes = torch.polar(torch.ones_like(chance[..., 1:]), TURN * chance[..., 1:])
    if (count := chance.shape[1]) == problem.users:
        lead = count * chance[:, :1, :1]
        mixes = mixes + lead * torch.eye(count, dtype=lead.dtype, device=lead.device)
    return _in_equal_turns(layout, unit_beams(mixes @ _matched(problem, layout)))


def joined(layouts: Sequence[Layout]) -> Layout:
    """One batch of all layouts. If some have beams, the others are marked as having none."""
    some = next((each for each in layouts if each.beams is not None), None)
    if some is None:
        return Layout.cat(layouts)
    none = without_beams(some[:1])
    marks = [none[torch.zeros_like(each.positions[:, 0, 0]).long()] for each in layouts]
    return Layout.cat(
        [
            each
            if each.beams is not None
            else each.replace(beams=mark.beams, beam_shares=mark.beam_shares)
            for each, mark in zip(layouts, marks, strict=True)
        ]
    )


def without_beams(layout: Layout) -> Layout:
    """The layout, marked as having none, in a form that can be joined to one that has."""
    if layout.beams is None or layout.beam_shares is None:
        return layout
    return layout.replace(
        beams=torch.zeros_like(layout.beams[:, :1]),
        beam_shares=torch.zeros_like(layout.beam_shares[:, :1]),
    )


def lacks_beams(layout: Layout) -> Tensor:
    """[B]: where the layout has none."""
    if layout.beam_shares is None:
        return torch.ones_like(layout.positions[:, 0, 0], dtype=torch.bool)
    return (layout.beam_shares == 0).all(-1)


def completed(layout: Layout, plain: Layout) -> Layout:
    """The layout's own beams, and those of `plain` for an instance that has none."""
    return plain if layout.beams is None else where(lacks_beams(layout), plain, layout)
