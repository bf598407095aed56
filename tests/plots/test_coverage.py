import pytest
import torch

import fdfans_torch as fd
from fdfans_torch.io.reports.readable import peak_received_power
from fdfans_torch.plots.coverage import coverage_figure, power_at

AT_REST = fd.Solver(positions="none", roles="none", beams="none")


@pytest.mark.parametrize("beam", ["ideal", "isotropic", "steered"])
def test_with_line_of_sight_the_map_gives_each_user_its_own_power(small, beam):
    problem = small(instances=1, beam=beam, si_residual_db=None)
    allocation = fd.solve(problem, AT_REST, scheme="hd_fans").allocation
    mapped = power_at(problem, allocation, problem.source_positions[0, :, 0])
    torch.testing.assert_close(
        mapped, peak_received_power(problem, allocation)[0], atol=0, rtol=1e-9
    )


def test_a_user_does_not_wake_up_from_its_own_slot(small):
    problem = small(instances=1, users=2, si_residual_db=None)
    found = fd.solve(problem, AT_REST).allocation
    slots = {"time": [[0.0, 0.5, 0.5]], "power": [[0.2, 0.1, 0.0]]}
    found = found.replace(**{name: found.time.new_tensor(row) for name, row in slots.items()})
    mean = fd.evaluate(problem, found).received_power[0, 1]
    assert peak_received_power(problem, found)[0].tolist() == pytest.approx([0, 2 * float(mean)])


@pytest.mark.filterwarnings("error")
def test_a_failed_instance_is_drawn(small):
    problem = small(instances=1, harvester="threshold").replace(p_avg=float("nan"))
    figure = coverage_figure(problem, fd.solve(problem, AT_REST), fd.Scenario())
    assert "0 of 4 users run" in figure.get_suptitle()


def test_a_sleeping_user_is_labelled_with_what_it_lacks():
    scenario = fd.Scenario.preset("hall", nx=2, nz=1, groups=2, scatterers=0)
    problem = scenario.problem(user_positions=[[0, 1, 0], [3, 20, 0]], user_names=["near", "far"])
    solution = fd.solve(problem, AT_REST, scheme="fd_fixed")
    gain = problem.channel(problem.rest_positions)[0, 1, 0].abs().square()
    short = 10 * (problem.harvester.sensitivity / (problem.p_peak * gain)).log10()
    labels = [
        text.get_text() for text in coverage_figure(problem, solution, scenario).axes[0].texts
    ]
    assert f"far\n{float((10 * short).ceil()) / 10} dB short" in labels
