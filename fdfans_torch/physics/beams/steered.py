"""Beams that the solver chooses."""

from dataclasses import dataclass

from fdfans_torch.physics.beams.beam import Beam, Downlink, Transmitters
from fdfans_torch.support.errors import InputError


@dataclass(frozen=True)
class Steered(Beam):
    """x = |Σ h·w|² for each of R beams w, which the station sends one at a time."""

    is_chosen = True

    def stand_in(self, users: int) -> str | None:
        """A matched beam gives a single user all of Σ|h|²."""
        return "ideal" if users == 1 else None

    def downlink(self, transmitters: Transmitters) -> Downlink:
        _, active, channel, beams, shares = transmitters
        if channel is None or beams is None or shares is None:
            raise InputError(
                "Where beams are chosen, an allocation needs beams and beam_shares. "
                "fd.allocate finds them for a layout."
            )
        amplitudes = channel @ (beams * active[:, None]).mT
        return Downlink(amplitudes.real.square() + amplitudes.imag.square(), shares)
