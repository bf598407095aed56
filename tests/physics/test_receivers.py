import pytest
import torch

from fdfans_torch.physics.receivers import RECEIVERS


@pytest.mark.parametrize("name", ["zf", "mmse", "sic"])
def test_combiners_have_their_slopes_in_both_modes(name):
    generator = torch.Generator().manual_seed(0)
    channels = torch.randn(3, 4, dtype=torch.complex128, generator=generator).requires_grad_()
    slot, snr, order = torch.ones(3).long(), torch.ones(3).double(), torch.tensor([1, 2, 0])

    def combiners(channels):
        return RECEIVERS[name].separation(channels @ channels.mH, slot, snr, order).combiners

    assert torch.autograd.gradcheck(combiners, channels, check_forward_ad=True)
