"""A user's own objective, of which only the value is known.

Near any rates it is stood in for by a built-in one with the same slopes. Which one follows from how
the ratio of two users' slopes changes with the ratio of their rates. Its elasticity η is 0 for a
sum, 1 for a geometric mean, 2 for a harmonic mean, and infinite for a minimum.

Slopes are differences in ln R and ln E, which also round any kink.
"""

import functools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple
from uuid import uuid4

import torch
from torch import Tensor

from fdfans_torch.numerics.floats import TINY
from fdfans_torch.objectives import objective as built_in
from fdfans_torch.objectives.efficiency import Efficiency
from fdfans_torch.objectives.least_power import LeastPower
from fdfans_torch.objectives.max_min import MaxMin
from fdfans_torch.objectives.objective import Program, RateLimit, Terms
from fdfans_torch.objectives.proportional import Proportional
from fdfans_torch.objectives.weighted_sum import WeightedSum
from fdfans_torch.support.errors import InputError
from fdfans_torch.support.user_code import bare_name, method_name, returned_text, running_code_of

_PROCESS = uuid4().hex  # so that no stored work is taken for that of an object
_STEP = 0.02  # in ln R
_LOGARITHMIC, _MINIMUM = 0.25, 50.0  # the η from which these stand in
_SLIGHT = 1e-6  # of a rate
_NO_PRICE = 1e12  # an overhead or a scale of energy, that leaves it free


class Objective(ABC):
    """An objective of your own. Pass an object of your subclass as a scenario's `objective`.

    No bound is proven for it. It is searched for as if it never fell with a rate.
    """

    @abstractmethod
    def value(self, terms: Terms, rates: Tensor, spent: Tensor) -> Tensor:
        """[B], never negative, and higher is better. Each row is one case, in no fixed number.

        Args:
            terms: `weights` [B, K], which are 0 for a user who does not count. Also [B] each and
                over the power budget: `circuit_power`, `average_power` and `bandwidth`.
            rates: [B, K] in bit/s/Hz.
            spent: [B] the mean power radiated, over the budget.
        """


@dataclass(frozen=True)
class _PricedMean(Proportional):
    """The geometric mean times exp(−E/c), with c in the place of the circuit power."""

    def value(self, terms: Terms, rates: Tensor, spent: Tensor) -> Tensor:
        return super().value(terms, rates, spent) * (-spent / terms.circuit_power).exp()

    def program(self, terms: Terms) -> Program:
        price = terms.weights.sum(-1) / terms.circuit_power
        return super().program(terms).replace(energy_price=price)

    def bound(self, terms: Terms, limit: RateLimit) -> Tensor:
        """(a + b·E)·exp(−E/c) is highest at E = c − a/b."""
        best = (terms.circuit_power - limit.intercept / limit.slope).where(limit.slope > 0, 0.0)
        best = best.clamp(0, 1)
        flat = limit._replace(intercept=limit.intercept + limit.slope * best, slope=0 * best)
        return super().bound(terms, flat) * (-best / terms.circuit_power).exp()


class _Shape(NamedTuple):
    stand_in: built_in.Objective
    elasticity: float  # η
    needs_every_user: bool


@dataclass(frozen=True)
class Named(built_in.Objective):
    """What a results file says of a user's objective. Its code is neither at hand nor sought."""

    unit = difference_unit = ""
    is_exact = False

    name: str

    @property
    def label(self) -> str:  # type: ignore[override]
        return bare_name(self.name)

    def value(self, terms: Terms, rates: Tensor, spent: Tensor) -> Tensor:
        return torch.full_like(spent, math.nan)

    def program(self, terms: Terms) -> Program:
        return Program.of(terms, linear=terms.weights)

    def bound(self, terms: Terms, limit: RateLimit) -> Tensor:
        return torch.full_like(limit.slope, math.inf)

    def require_optimum(self, terms: Terms) -> None:
        raise InputError(
            f"The objective {self.name} is only a name here. Give an object of that class, as in "
            "problem.replace(objective=...)."
        )


@dataclass(frozen=True)
class Own(Named):
    """A user's objective for so many `users`, which its shape is probed with."""

    piece: Objective = field(compare=False, repr=False)
    identity: Any  # since two objects of one class may differ
    users: int = 1

    _sized: dict[int, "Own"] = field(default_factory=dict, compare=False, repr=False)

    def for_users(self, count: int) -> "Own":
        return self._sized.setdefault(count, replace(self, users=count))

    def require_optimum(self, terms: Terms) -> None:
        _, counted = self.shape, terms.weights > 0
        rates = counted.to(terms.weights.dtype)
        worthless = self.value(terms, rates, torch.full_like(rates[:, 0], 0.5)) == 0
        if self.needs_every_user and (worthless & counted.any(1) & ~counted.all(1)).any():
            raise InputError(
                f"{self.name}: value is 0 while a user of weight 0 has no rate. Such users pad "
                "instances of different sizes, so leave out those where terms.weights is 0."
            )

    def value(self, terms: Terms, rates: Tensor, spent: Tensor) -> Tensor:
        """Where nobody has a rate it is 0, whatever the user's formula makes of that."""
        with running_code_of(self.name):
            found = self.piece.value(terms, rates.clone(), spent.clone())
        if not isinstance(found, Tensor) or found.shape != spent.shape or found.is_complex():
            raise InputError(
                f"{self.name}: value must return one real number for each row of the rates "
                f"{list(rates.shape)}, not {returned_text(found)}."
            )
        found = found.to(spent.dtype).where((rates != 0).any(1), 0.0)
        given = (rates.sum(1) + spent + terms.weights.sum(1)).isfinite()
        if (wrong := given & ~((found >= 0) & found.isfinite())).any():
            row = int(wrong.int().argmax())
            shown = ", ".join(f"{rate:.3g}" for rate in rates[row, :8].tolist())
            number = "NaN" if found[row].isnan() else f"{float(found[row].detach()):.3g}"
            raise InputError(
                f"{self.name}: value returns {number} for the rates [{shown}]. It must be finite "
                "and never negative: for a sum of logarithms, return the exponential of their mean."
            )
        return found

    def _values(self, terms: Terms, rates: Tensor, spent: Tensor) -> Tensor:
        """[n, B] at rates [n, B, K] and the energy [n, B]."""
        rows = torch.arange(len(terms), device=rates.device).repeat(len(rates))
        return self.value(terms[rows], rates.flatten(0, 1), spent.flatten()).view_as(spent)

    def slopes(
        self, terms: Terms, rates: Tensor, spent: Tensor, step: float = _STEP
    ) -> tuple[Tensor, Tensor]:
        """∂V/∂ln R [B, K] and −∂V/∂ln E [B], neither below 0.

        They lie between the forward and the backward differences, where they sum to the slope of
        all rates at once. On a kink that several users share, that is a supergradient.
        """
        steps = torch.eye(rates.shape[1] + 2, dtype=rates.dtype, device=rates.device)[:, None]
        steps[1, :, 2:] = 1
        factors = 1 + step * torch.cat((steps, -steps, 0 * steps[:1]))
        values = self._values(terms, rates * factors[..., 2:], spent * factors[..., 0])
        above, below = ((values[:-1] - values[-1]) / step).chunk(2)
        central, gaps = (above - below) / 2, (above + below)[2:].abs()
        excess = (central[2:].sum(0) - central[1]) / gaps.sum(0).clamp(min=TINY)
        by_rates = central[2:] - gaps * excess.clamp(-0.5, 0.5)
        return by_rates.T.relu() * (terms.weights > 0), (-central[0]).relu()

    @functools.cached_property
    def shape(self) -> _Shape:
        """With equal weights, and the first user's rate twice and half that of the others."""
        rates = torch.ones(3, self.users, dtype=torch.float64, device="cpu")
        rates[:, 0], ones = rates.new_tensor([2.0, 0.5, 0.0]), torch.ones_like(rates[:, 0])
        terms = Terms(torch.ones_like(rates), ones, ones, ones)
        by_rates, by_energy = self.slopes(terms[:2], rates[:2], ones[:2] / 2)
        ratios = (by_rates[:, 0] / rates[:2, 0]) / by_rates[:, 1:].mean(1)
        elasticity = float(((ratios[1] / ratios[0]).log() / math.log(4)).nan_to_num(0.0).relu())
        stand_in: built_in.Objective = LeastPower()
        priced = bool(by_energy.any())
        if by_rates.any():
            kinds = (Efficiency(), _PricedMean()) if priced else (WeightedSum(), Proportional())
            stand_in = MaxMin() if elasticity > _MINIMUM else kinds[elasticity > _LOGARITHMIC]
        elif not priced:
            raise InputError(
                f"{self.name}: value rises with no rate, and does not fall with the power."
            )
        starves = self.users > 1 and float(self.value(terms, rates, ones / 2)[2]) == 0
        return _Shape(stand_in, elasticity, starves)

    @property
    def curvature(self) -> float:  # type: ignore[override]
        stand_in, elasticity, _ = self.shape
        return 1.0 if stand_in.curvature == 1 else elasticity / (1 + elasticity)

    @property
    def needs_every_user(self) -> bool:  # type: ignore[override]
        return self.shape.needs_every_user

    @property
    def needs_rates(self) -> bool:  # type: ignore[override]
        return self.shape.stand_in.needs_rates

    @property
    def neighbours(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("proportional", "max_min") if 1.05 < self.shape.elasticity <= _MINIMUM else ()

    def program(self, terms: Terms) -> Program:
        """Of the right kind, which is all that a local model asks of it."""
        ones = torch.ones_like(terms.weights)
        return self.shape.stand_in.program(self.fitted(terms, ones, ones[:, 0]))

    def fitted(self, terms: Terms, rates: Tensor, spent: Tensor) -> Terms:
        """Those under which the stand-in has this objective's slopes, at positive rates [B, K]."""
        stand_in, counted = self.shape.stand_in, terms.weights > 0
        if stand_in.needs_rates:
            return terms
        if stand_in.is_common_rate:  # a user with a slight rate sets the minimum alone
            alone = torch.eye(rates.shape[1], dtype=torch.bool, device=rates.device)[:, None]
            slight = torch.ones_like(rates).masked_fill(alone, _SLIGHT)
            levels = _SLIGHT / self._values(terms, slight, spent.expand(len(alone), -1)).T
            return terms.replace(weights=levels.where(counted & levels.isfinite(), 0.0))
        by_rates, by_energy = self.slopes(terms, rates, spent)
        scale = (spent * by_rates.sum(1) / by_energy).nan_to_num(_NO_PRICE).clamp(max=_NO_PRICE)
        if not stand_in.needs_every_user:
            by_rates, scale = by_rates / rates, (scale - spent).maximum(_SLIGHT * spent)
        weights = by_rates / by_rates.amax(1, keepdim=True).clamp(min=TINY)
        # A user whose slope vanishes here keeps a rate, from which it can come back.
        return terms.replace(weights=weights.clamp(min=_SLIGHT) * counted, circuit_power=scale)


def own_objective(piece: Objective, identity: Any = None) -> Own:
    """Without an `identity`, it is the same only as one of the very same object."""
    return Own(method_name(piece), piece, identity or (_PROCESS, id(piece)))
