import inspect

import numpy as np
import pytest
import torch

import fdfans_torch as fd

# Scripts rely on these. Add to them with care, and never take one away.
BATCH = "cat detach replace to "
MEMBERS = {
    "Allocation": BATCH + "layout time power positions tx rx beams beam_shares slot decoding_order",
    "Layout": BATCH + "positions tx rx beams beam_shares",
    "Problem": BATCH + "channel device dtype group paths rest_positions users source_positions "
    "source_gains weights conversion_efficiency required_rates user_mask user_names instance_id "
    "p_avg p_peak noise tau sinr_gap csi_loss array wavelength pathloss_exponent si_model "
    "bandwidth circuit_power wavefront objective enforce_rates beam harvester "
    "gain_errors direction_errors access users_per_slot causal standby_power sending_power "
    "travel_per_block block_length motor_power rate_margin knowledge prior site_id "
    "element element_exponent phase_bits eirp_limit serve_most antenna_gains",
    "Solution": BATCH + "allocation rates wsr time_power_bound upper_bound rest_wsr history "
    "iterations status proposals scheme provenance value rest_value",
    "Solver": "preset replace time_power positions roles beams wavefront thorough options plan "
    "samples rounds tolerance patience seed compile batch_size",
    "WarmStart": "load",
    "Harvester": "power",
    "Objective": "value",
}
PROBLEM = fd.Scenario(nx=2, nz=2, groups=2, users=2).sample(3)


def public(kind):
    names = (*dir(kind), *getattr(kind, "__dataclass_fields__", ()))
    return {name for name in names if not name.startswith("_")}


@pytest.mark.parametrize("name", MEMBERS)
def test_the_public_members_are_deliberate(name):
    assert public(getattr(fd, name)) == set(MEMBERS[name].split())


def test_a_scenario_has_little_beside_its_keys():
    others = public(fd.Scenario) - vars(fd.Scenario()).keys()
    assert others == {"array", "preset", "problem", "replace", "sample", "wavelength"}


def test_everything_public_has_a_docstring():
    for thing in (getattr(fd, name) for name in fd.__all__ if name != "__version__"):
        assert thing.__doc__ and not thing.__doc__.startswith(f"{thing.__name__}(")
        for name in public(thing):
            member = getattr(thing, name, None)
            if inspect.isroutine(member) or isinstance(member, property):
                assert member.__doc__, (thing, name)


def test_a_channel_takes_an_array_of_any_number_of_points():
    points = np.zeros((5, 2))
    assert torch.equal(PROBLEM.channel(points), PROBLEM.channel(torch.zeros(3, 5, 2)))


def two_schemes():
    return [fd.solve(PROBLEM, scheme=scheme) for scheme in ("fd_fixed", "hd_fans")]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: fd.Solution.cat(two_schemes()), "one scheme, and got fd_fixed and hd_fans"),
        (lambda: fd.Solution.cat([]), "got none"),
        (lambda: PROBLEM.replace(wavelength=-1.0), "wavelength cannot be -1.0"),
        (lambda: PROBLEM.replace(bandwidth=float("nan")), "bandwidth cannot be nan"),
        (lambda: fd.Problem(**vars(PROBLEM) | {"source_gains": PROBLEM.weights.long()}), "int64"),
        (lambda: PROBLEM.channel(torch.zeros(2, 4, 2)), r"\[3, M, 2\] or \[M, 2\], not \[2, 4, 2"),
        (lambda: PROBLEM.channel(torch.zeros(4, 3)), r"not \[4, 3\]"),
        (lambda: fd.check(fd.Scenario(), None), "takes a Problem, not a Scenario"),
        (lambda: fd.WarmStart.load("pretrained")(fd.Scenario()), "takes a Problem"),
    ],
)
def test_a_slip_is_named(call, cause):
    with pytest.raises(fd.InputError, match=cause):
        call()
