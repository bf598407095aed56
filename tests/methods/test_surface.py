import pytest
import torch

import fdfans_torch as fd
from fdfans_torch.methods.baselines.paper_positions import Surface
from fdfans_torch.model.problem import planes


@pytest.mark.parametrize("wavefront", ["exact", "fresnel", "planar"])
@pytest.mark.parametrize("preset", ["paper", "coupled", "multipath", "factory"])
def test_closed_form_slopes_meet_autograd(small, preset, wavefront):
    problem = small(preset, pathloss_exponent=2.4, papr=1).replace(wavefront=wavefront)
    allocation = fd.solve(problem, scheme="fd_fixed").allocation
    positions = (2.3 * allocation.positions + 0.001).requires_grad_()
    allocation = allocation.replace(
        positions=positions, power=torch.full_like(allocation.power, 0.1)
    )
    wsr = fd.evaluate(problem, allocation).wsr
    (slopes,) = torch.autograd.grad(wsr.sum() + 0 * positions.sum(), positions)
    surface = Surface.of(problem, allocation)
    value, *ours = surface.climb(*planes(problem, positions.detach()))
    torch.testing.assert_close(value, wsr.detach())
    torch.testing.assert_close(
        torch.stack(ours, -1), slopes * problem.wavelength, rtol=1e-8, atol=1e-14
    )
