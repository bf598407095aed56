"""Successive interference cancellation, the uplink of NOMA."""

from dataclasses import dataclass

from torch import Tensor

from fdfans_torch.physics.receivers.receiver import Receiver, inverse_factor


def _permuted(matrix: Tensor, index: Tensor) -> Tensor:
    """Rows and columns of [..., K, K] in the order [..., K]."""
    rows = matrix.gather(-2, index[..., None].expand_as(matrix))
    return rows.gather(-1, index[..., None, :].expand_as(matrix))


@dataclass(frozen=True)
class Sic(Receiver):
    """As MMSE, but a user who has been decoded is subtracted, and disturbs no later one."""

    weighs_noise = is_ordered = True
    simpler = "mmse"

    def combiners(self, matrix: Tensor, order: Tensor) -> Tensor:
        """With the last user first, row k of L⁻¹ involves only those who are decoded after k."""
        backwards = order.argsort(dim=-1, stable=True).flip(-1)
        inverse = inverse_factor(_permuted(matrix, backwards))
        return _permuted(inverse, backwards.argsort(-1))
