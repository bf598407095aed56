"""A network of layouts, ours or a user's own, and the starts without one that it must beat."""

from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import torch
from torch import Tensor, nn

from fdfans_torch.model.allocation import Layout
from fdfans_torch.model.knowledge import as_seen, knowledge_of
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.numerics.kernels import in_pieces
from fdfans_torch.physics.array import AntennaArray
from fdfans_torch.solving.solve import solve
from fdfans_torch.support.errors import InputError
from fdfans_torch.support.user_code import (
    is_import_path,
    piece_named,
    returned_text,
    running_code_of,
)
from fdfans_torch.warm_start.data import Data, Examples
from fdfans_torch.warm_start.layouts.features import user_features
from fdfans_torch.warm_start.layouts.losses import (
    Seen,
    Solved,
    Unsolved,
    imitation_loss,
    value_loss,
)
from fdfans_torch.warm_start.layouts.network import LayoutNetwork
from fdfans_torch.warm_start.layouts.proposals import best_proposal, hoped_model, in_boxes, senders
from fdfans_torch.warm_start.proposer import Lesson, Proposer, Request, Rule

_IMITATION = 0.1  # of the epochs
_PAIR_ELEMENTS = 16


def _decoded(problem: Problem, places: Tensor, logits: Tensor, request: Request) -> list[Layout]:
    return [best_proposal(problem, in_boxes(problem, places), senders(problem, logits), request)]


@dataclass(frozen=True)
class Layouts(Proposer):
    """Any module with the arguments and results of `LayoutNetwork`."""

    learning_rate = 1.5e-3
    knows_groups = True
    name: str
    array: AntennaArray
    sizes: dict[str, int]

    @classmethod
    def new(cls, name: str, array: AntennaArray, **sizes: int) -> Self:
        if is_import_path(name):
            network = piece_named("network", name, nn.Module, array.size, array.groups, **sizes)
            return cls(network, name, array, sizes)
        own = LayoutNetwork(array.size, array.groups, **sizes)
        return cls(own, name, array, {"width": own.width, "heads": own.heads})

    def description(self) -> dict[str, Any]:
        return {"network": self.name, "sizes": self.sizes}

    def _outputs(self, seen: Seen) -> tuple[Tensor, Tensor]:
        with running_code_of(f"network={self.name}"):
            found = self.network.to(seen.users.device)(seen.users, seen.present)
        parts = found if isinstance(found, tuple | list) else [found]
        shapes = [tuple(getattr(each, "shape", ())) for each in parts]
        rows = len(seen), max((1, *(each for shape in shapes[:1] for each in shape[1:2])))
        if shapes != [(*rows, self.array.size, 2), (*rows, self.array.groups)]:
            raise InputError(
                f"network={self.name} returned {' and '.join(map(returned_text, parts))}. It must "
                f"return places [{len(seen)}, heads, {self.array.size}, 2] and logits "
                f"[{len(seen)}, heads, {self.array.groups}]."
            )
        return parts[0], parts[1]

    def starts(self, problem: Problem, request: Request) -> list[Layout]:
        def outputs(*seen: Tensor) -> tuple[Tensor, Tensor]:
            return self._outputs(Seen(*seen))

        # Each pair of users has a state, so a large batch of many would not fit in memory.
        found = in_pieces(outputs, _PAIR_ELEMENTS * problem.users**2, *user_features(problem))
        return _decoded(problem, *found, request)

    def require_trainable(self, like: Problem, scheme: Scheme) -> None:
        knowledge = knowledge_of(like)
        if not self.array.box_side:
            raise InputError(f"network={self.name} proposes positions, and no antenna can move.")
        if knowledge.is_partial:
            known = knowledge.known(like)
            if not (knowledge.is_typical(known) or knowledge.is_certain(known)):
                raise InputError(
                    f"network={self.name} learns on a typical channel, and knowledge="
                    f"{like.knowledge} leaves none here. Use channel, estimate, or users with a "
                    "line of sight."
                )
        self.starts(as_seen(like, 0), Request(scheme, scheme.chooses_roles))

    def lessons(self, data: Data, scheme: Scheme) -> list[Lesson]:
        def solved(examples: Examples) -> Solved:
            found = examples.allocation
            return Solved(*user_features(as_seen(examples.problem, 0)), found.positions, found.tx)

        def unsolved(problem: Problem) -> Unsolved:
            return Unsolved(*user_features(seen := as_seen(problem, 0)), hoped_model(seen, scheme))

        def by_answers(some: Solved) -> Tensor:
            return imitation_loss(like, some, *self._outputs(some))

        def by_value(some: Unsolved) -> Tensor:
            return value_loss(like, scheme, some, *self._outputs(some))

        like = data.validation.problem[:1]
        return [
            Lesson("answers", solved(data.training), by_answers, until=_IMITATION),
            Lesson("value", unsolved(data.unsolved()), by_value, unsolved(data.validation.problem)),
        ]

    def controls(self, data: Data, scheme: Scheme) -> dict[str, Rule]:
        like = data.validation.problem[:1]
        heads = self._outputs(Seen(*user_features(like)))[1].shape[1]

        def at_random(problem: Problem, request: Request) -> list[Layout]:
            context = request.context(problem)
            places = 2 * context.uniform(heads, self.array.size, 2, draw=0) - 1
            return _decoded(
                problem, places, context.uniform(heads, self.array.groups, draw=1), request
            )

        @cache
        def best_fixed() -> Layout:
            return solve(like.replace(knowledge="scenario"), scheme=scheme.name).allocation.layout

        def fixed(problem: Problem, request: Request) -> list[Layout]:
            each = best_fixed().to(problem.device)[torch.zeros_like(problem.instance_id)]
            return [best_proposal(problem, each.positions[:, None], each.tx[:, None], request)]

        return {"random starts": at_random} | ({"best fixed array": fixed} if like.prior else {})
