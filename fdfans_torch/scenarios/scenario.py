"""A system in the units that people use."""

import dataclasses
from typing import Any, Self

import torch

from fdfans_torch.model.problem import Problem
from fdfans_torch.numerics.tracking import originals_of, require_untransformed
from fdfans_torch.scenarios.arrays import problem_from
from fdfans_torch.scenarios.instances import draw_instances
from fdfans_torch.scenarios.keys import Keys
from fdfans_torch.support.errors import require_choice, require_number
from fdfans_torch.support.limits import LARGEST_SEED, MOST_INSTANCES
from fdfans_torch.support.presets import preset_values


@dataclasses.dataclass(frozen=True, kw_only=True)
class Scenario(Keys):
    """A system and the way its users are drawn. `sample` gives its instances as a `Problem`.

    The fields are the keys under `scenario.`, and their defaults are the paper's. Each has its
    unit in its name, or is a count or a linear ratio. docs/settings.md lists them with their
    limits, and so does `fdfans-solve --help`.
    """

    @classmethod
    def preset(cls, name: str = "paper", **changes: Any) -> Self:
        """A scenario of `conf/scenario/`, with any of its keys changed."""
        return cls().replace(**preset_values("scenario", name) | changes)

    def replace(self, **changes: Any) -> Self:
        """A copy with the named keys changed."""
        for key in changes:
            require_choice("A key of scenario", key, vars(self))
        return dataclasses.replace(self, **changes)

    def sample(self, instances: int, *, seed: int = 0, first: int = 0) -> Problem:
        """Instances `first`, `first` + 1, ... in float64 on the CPU.

        Each depends on the scenario, the seed and its own number alone.
        """
        require_number("instances", instances, 1, MOST_INSTANCES, whole=True)
        require_number("seed", seed, 0, LARGEST_SEED, whole=True)
        require_number("first_instance", first, 0, LARGEST_SEED - instances, whole=True)
        return draw_instances(self, torch.arange(instances, device="cpu") + first, seed)

    def problem(self, *, seed: int = 0, first: int = 0, **arrays: Any) -> Problem:
        """Instances with your own users, in float64 on the CPU. The scenario gives all else.

        The arrays are those of an .npz input, as NumPy arrays, lists or tensors, whose slopes are
        kept: `user_positions` [K, 3] or [B, K, 3] in metres in the array's frame, or else
        `source_positions` [B, K, L, 3] with `source_gains` [B, K, L]. `weights`,
        `conversion_efficiency`, `required_rates` in bit/s, `standby_power` and `sending_power` in
        watts, linear `antenna_gains`, `user_mask` and `user_names` are [K] or [B, K]. `seed` and
        the `instance_id` [B], or a count from `first`, key the scatterers.
        """
        require_number("seed", seed, 0, LARGEST_SEED, whole=True)
        require_number("first_instance", first, 0, LARGEST_SEED - MOST_INSTANCES, whole=True)
        given = {name: value for name, value in arrays.items() if value is not None}
        require_untransformed("Scenario.problem", given.values())
        return problem_from(given, self, seed, first).replace(_originals=originals_of(given))
