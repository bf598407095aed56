"""Positions and roles that are chosen before the channel is known.

This file never sees the true channel: it is given only what `model/knowledge/` leaves of it.
Instances that know the same, such as the draws of one site, share one search.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import torch
from torch import Tensor

from fdfans_torch.methods.search.plan import Sampling
from fdfans_torch.methods.search.planning import sampling_for
from fdfans_torch.methods.search.pool import Pool
from fdfans_torch.methods.settings import is_local, without_thorough_plan
from fdfans_torch.model.allocation import Allocation, Layout, joined_provenance
from fdfans_torch.model.knowledge import knowledge_of
from fdfans_torch.model.problem import Problem, of_users, site_ids
from fdfans_torch.numerics.batch import Batch, columns_of, indices
from fdfans_torch.solving.admission import among, likely_to_run, only
from fdfans_torch.solving.alternation import Alternation
from fdfans_torch.solving.blocks import Blocks
from fdfans_torch.solving.layout_sources import Foreseen
from fdfans_torch.solving.sampled_blocks import SampledBlocks
from fdfans_torch.solving.task import Task

Candidates = Callable[[Problem], Sequence[Layout]]


def _drawn(task: Task, count: int, known: Problem) -> Problem:
    """The channels [B·n] that a layout serves. A single one stands for all."""
    knowledge, seed = knowledge_of(known), task.solver.seed
    if count == 1:
        return task.assumed(task.aimed_at(knowledge.representative(known, seed)))
    return task.assumed(task.aimed_at(knowledge.samples(known, count, seed)))


def _blocks(task: Task, known: Problem, sampling: Sampling) -> Blocks:
    blocks = Blocks.of(_drawn(task, 1, known), task.scheme, task.solver, sampling)
    if sampling.is_certain:
        return blocks
    draw, pool = partial(_drawn, task, sampling.samples), Pool.of(sampling.samples)
    return SampledBlocks(**vars(blocks), known=known, draw=draw, pool=pool)


def _on_samples(task: Task, known: Problem, starts: Sequence[Layout]) -> Foreseen:
    """The best layout for any typical channel is one of the starts for the samples."""
    sampling = sampling_for(known, task.solver.samples, is_local=is_local(task.solver))
    blocks = _blocks(task, known, sampling)
    if sampling.samples > 1 and sampling.has_typical and blocks.free.positions:
        typical = _blocks(task, known, sampling._replace(samples=1))
        starts = [*starts, Foreseen.of(Alternation(typical, starts)).layout]
    found = Foreseen.of(Alternation(blocks, starts))
    return found.replace(plans={"samples": sampling.samples, **found.plans})


def _searched(task: Task, known: Problem, starts: Sequence[Layout], more: Candidates) -> Foreseen:
    """For all users, or for those who may run if a channel that stands for all can tell."""
    knowledge = knowledge_of(known)
    typical = knowledge.representative(known, task.solver.seed)
    starts = [*starts, *more(typical)]
    if not (task.serves_most and knowledge.stands_for_all(known)):
        return _on_samples(task, known, starts)
    users = likely_to_run(task.assumed(task.enforcing(typical)), task.scheme, task.solver)
    task = task.replace(solver=without_thorough_plan(task.solver))

    def search(index: Tensor, chosen: Tensor) -> Foreseen:
        some = of_users(only(known, users)[index], chosen)
        return _on_samples(task, some, [start[index] for start in starts])

    return among(users, search)


def _bits(batches: Sequence[Batch]) -> Tensor:
    """[B, n] whole numbers, which are equal for two instances if all their tensors are."""
    tensors = (each for batch in batches for each in columns_of(batch).values())
    real = (
        torch.view_as_real(each) if each.is_complex() else each
        for each in tensors
        if isinstance(each, Tensor)
    )
    whole = (each.view(torch.int64) if each.is_floating_point() else each.long() for each in real)
    return torch.cat([each.reshape(len(each), -1) for each in whole], 1)


@dataclass
class Foresight:
    """The layouts of one scheme and solver. A shared one is kept for the batches that follow."""

    _bits: list[Tensor] = field(default_factory=list)
    _found: list[Foreseen] = field(default_factory=list)

    def layouts(
        self, task: Task, known: Problem, starts: Sequence[Layout | Allocation], more: Candidates
    ) -> Foreseen:
        """For the `known` part of a task's instances, from any starts [B] and `more` of them."""
        given = [Layout(start.positions, start.tx, start.rx) for start in starts]
        old, bits = sum(map(len, self._bits)), torch.cat([*self._bits, _bits([known, *given])])
        kind = bits.unique(dim=0, return_inverse=True)[1]
        numbers = torch.arange(len(bits), device=bits.device)
        first = numbers.scatter_reduce(0, kind, numbers, "amin", include_self=False)[kind]
        found, is_first = self._found, first == numbers
        if len(new := indices(is_first[old:])):
            found = [*found, _searched(task, known[new], [each[new] for each in given], more)]
            is_shared = task.problem.site_id is not None or not known.instance_id.equal(
                site_ids(task.problem)
            )
            if is_shared:
                self._bits, self._found = [bits[is_first]], found
        plans = joined_provenance([each.plans for each in found])
        return Foreseen.cat(found)[is_first.cumsum(0)[first[old:]] - 1].replace(plans=plans)
