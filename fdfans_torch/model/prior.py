"""How users, scatterers and the errors of an estimate are distributed.

A scenario draws its instances from this. So does a layout that may not see the true channel.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from fdfans_torch.physics.geometry import from_polar

Ranges = tuple[Sequence[float], ...]  # of the distance in m, and of azimuth and zenith in degrees
# From a stream's number and a shape, to uniform numbers [B, *shape].
Chance = Callable[[int, tuple[int, ...]], Tensor]

_USERS, _SCATTERERS, _GAIN_ERRORS, _DIRECTION_ERRORS = 0, 1, 3, 4


@dataclass(frozen=True, kw_only=True)
class Prior:
    """Plain numbers, in SI and linear units unless they are `Ranges`."""

    users: int
    user_ranges: Ranges
    # Each field of a problem that a user has, with its one value or a value for each user.
    user_values: tuple[tuple[str, float | Sequence[float]], ...]
    amplitude: float  # of the whole channel, at 1 m
    antenna_gain: float  # of the power, which that amplitude holds
    scatterers: int
    scatterer_ranges: Ranges
    rician: float  # κ, which is 0 without a line of sight
    gain_error: float  # the standard deviation of a gain's error, over the gain
    direction_error: float  # that of each angle, in radians

    def places(self, chance: Chance) -> Tensor:
        """The users [B, K, 3] in metres."""
        return _points(chance(_USERS, (self.users, 3)), self.user_ranges)

    def _amplitudes(self, users: Tensor, antenna_gains: Tensor | None) -> Tensor:
        """[B, K, 1]. The users' own antenna gains [B, K] take the place of the scenario's."""
        amplitudes = torch.full_like(users[..., :1], self.amplitude)
        if antenna_gains is None:
            return amplitudes
        return amplitudes * (antenna_gains[..., None] / self.antenna_gain).sqrt()

    def line_of_sight(
        self, users: Tensor, antenna_gains: Tensor | None = None
    ) -> dict[str, Tensor]:
        """A problem's sources if all power came straight from the users [B, K, 3]."""
        gains = self._amplitudes(users, antenna_gains).to(torch.complex128)
        return {"source_positions": users[:, :, None], "source_gains": gains}

    def sources(
        self, users: Tensor, exponent: float, chance: Chance, antenna_gains: Tensor | None = None
    ) -> dict[str, Tensor]:
        """A problem's sources for the users [B, K, 3], under a path loss of this exponent."""
        if not self.scatterers:
            return self.line_of_sight(users, antenna_gains)
        positions, gains = self.line_of_sight(users, antenna_gains).values()
        shares = chance(_SCATTERERS, (users.shape[1], self.scatterers, 5))
        points = _points(shares[..., :3], self.scatterer_ranges)
        # Rayleigh gains, scaled so that the mean power at the origin is that of line of sight.
        nearness = points.norm(dim=-1) / positions.norm(dim=-1)
        power = -shares[..., 3].log() * nearness**exponent / self.scatterers
        scattered = torch.polar(gains.real * power.sqrt(), 2 * math.pi * shares[..., 4])
        # Without a line of sight the user stays source 0, with no gain.
        gains = torch.cat((gains * self.rician**0.5, scattered), 2) / (1 + self.rician) ** 0.5
        return {"source_positions": torch.cat((positions, points), 2), "source_gains": gains}

    def errors(self, users: int, paths: int, chance: Chance) -> dict[str, Tensor]:
        """A problem's `gain_errors` and `direction_errors`, as far as there are any.

        The sizes only scale the draws, so the points of a sweep err in the same directions.
        """

        def normal(stream: int) -> Tensor:
            """CN(0, 1), [B, K, L], by Box and Muller: √(−ln u)·exp(2πi·v) for uniform u and v."""
            shares = chance(stream, (users, paths, 2))
            return torch.polar((-shares[..., 0].log()).sqrt(), 2 * math.pi * shares[..., 1])

        errors = {}
        if self.gain_error:
            errors["gain_errors"] = self.gain_error * normal(_GAIN_ERRORS)
        if self.direction_error:
            # Each part of CN(0, 1) has the variance 1/2.
            scale = math.sqrt(2) * self.direction_error
            errors["direction_errors"] = scale * torch.view_as_real(normal(_DIRECTION_ERRORS))
        return errors


def _points(shares: Tensor, ranges: Ranges) -> Tensor:
    """Points [..., 3] in metres from uniform shares [..., 3] of their ranges."""
    distance, azimuth, zenith = (
        low + share * (high - low)
        for share, (low, high) in zip(shares.unbind(-1), ranges, strict=True)
    )
    return from_polar(distance, azimuth.deg2rad(), zenith.deg2rad())
