"""Layouts with and without beams in one batch: one that has none is marked by shares of 0."""

from collections.abc import Sequence

import torch
from torch import Tensor

from fdfans_torch.model.allocation import Layout


def marked(layout: Layout) -> Layout:
    """With one beam of no share if it has none, so that it can be joined to one that has."""
    if layout.beams is not None:
        return layout
    zeros = torch.zeros_like(layout.positions[:, None, :, 0])
    return layout.replace(beams=torch.complex(zeros, zeros), beam_shares=zeros[..., 0])


def joined(layouts: Sequence[Layout]) -> Layout:
    """One batch of all layouts. If some have beams, the others are marked as having none."""
    some = any(each.beams is not None for each in layouts)
    return Layout.cat([marked(each) if some else each for each in layouts])


def without_beams(layout: Layout) -> Layout:
    """The layout, marked as having none, in a form that can be joined to one that has."""
    return layout if layout.beams is None else marked(layout.replace(beams=None))


def lacks_beams(layout: Layout) -> Tensor:
    """[B]: where the layout has none."""
    if layout.beam_shares is None:
        return torch.ones_like(layout.positions[:, 0, 0], dtype=torch.bool)
    return (layout.beam_shares == 0).all(-1)
