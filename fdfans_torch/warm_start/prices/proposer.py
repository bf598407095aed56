"""The network of prices, and plain rules for them that it must beat. All feed one decoder."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import torch
from torch import Tensor

from fdfans_torch.methods.plain_beams import with_some_beams
from fdfans_torch.model.allocation import Layout
from fdfans_torch.model.estimate import estimated
from fdfans_torch.model.link import schedule_of
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.numerics.batch import Batch
from fdfans_torch.physics.array import AntennaArray
from fdfans_torch.warm_start.data import Data, Examples
from fdfans_torch.warm_start.prices.aim import Aim
from fdfans_torch.warm_start.prices.decoder import ShareRule, candidates
from fdfans_torch.warm_start.prices.features import Features, shares_of
from fdfans_torch.warm_start.prices.network import PriceNetwork, share_loss
from fdfans_torch.warm_start.proposer import Lesson, Proposer, Request, Rule

by_hand: Rule = partial(candidates, lambda problem, aim: shares_of(problem, aim.prices))


@dataclass(frozen=True, eq=False)
class Priced(Batch):
    """What the network sees of solved instances, and the users' shares [B, K] at their answers."""

    features: Features
    target: Tensor

    @classmethod
    def of(cls, examples: Examples, scheme: Scheme) -> Self:
        """The teacher saw only the estimate, and so does the network."""
        allocation, seen = examples.allocation, estimated(examples.problem)
        prices = Aim.at_layout(
            seen, allocation.layout, scheme, schedule_of(seen, allocation)
        ).prices
        return cls(
            Features.of(seen, Aim.at_peak_gains(seen, scheme)), shares_of(seen, prices).float()
        )


def _ranked(features: Features, users: int) -> tuple[Tensor, Tensor]:
    """The users [B, K] by falling prior share, and the first `users` ones' features in a row."""
    order = features.prior.argsort(dim=1, descending=True, stable=True)
    weighted = features.users * features.prior[..., None].sqrt()
    return order, weighted.take_along_dim(order[:, :users, None], 1).flatten(1)


def _nearest(training: Priced, problem: Problem, aim: Aim) -> Tensor:
    training, features = training.to(problem.device), Features.of(problem, aim)
    users = min(problem.users, training.target.shape[1])
    (order, asked), (known_order, known) = (
        _ranked(features, users),
        _ranked(training.features, users),
    )
    answer = training.target.gather(1, known_order[:, :users])[torch.cdist(asked, known).argmin(1)]
    return torch.zeros_like(features.prior).scatter(1, order[:, :users], answer)


@dataclass(frozen=True)
class Prices(Proposer):
    """It learns the teacher's shares."""

    network: PriceNetwork

    @classmethod
    def new(cls, name: str, array: AntennaArray, **sizes: int) -> Self:
        return cls(PriceNetwork(**sizes))

    def description(self) -> dict[str, Any]:
        sizes = {name: getattr(self.network, name) for name in ("width", "layers", "inputs")}
        return {"network": "prices", "sizes": sizes}

    def shares(self, problem: Problem, aim: Aim) -> Tensor:
        """The network as a `ShareRule`."""
        return self.network.to(problem.device)(Features.of(problem, aim)).exp()

    def starts(self, problem: Problem, request: Request) -> list[Layout]:
        return candidates(self.shares, problem, request)

    def lessons(self, data: Data, scheme: Scheme) -> list[Lesson]:
        def loss(some: Priced) -> Tensor:
            return share_loss(self.network(some.features), some.target)

        training, validation = (
            Priced.of(each, scheme) for each in (data.training, data.validation)
        )
        return [Lesson("prices", training, loss, validation)]

    def controls(self, data: Data, scheme: Scheme) -> dict[str, Rule]:
        def at_rest(problem: Problem, aim: Aim) -> Tensor:
            home = with_some_beams(problem, scheme.home(problem))
            return shares_of(problem, Aim.at_layout(problem, home, scheme).prices)

        rules: dict[str, ShareRule] = {
            # Users are drawn alike, so no constant price for each beats the same for all.
            "best constant prices": lambda problem, _: shares_of(problem, problem.weights),
            "nearest training instance": partial(_nearest, Priced.of(data.training, scheme)),
            "the dual's prices at rest": at_rest,
        }
        decoded = {name: partial(candidates, rule) for name, rule in rules.items()}
        return {**decoded, "hand rule: peak gains": by_hand}
