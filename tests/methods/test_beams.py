"""Steered beams against a semidefinite program, and as a block of the solver."""

import cvxpy as cp
import numpy as np
import pytest
import torch

import fdfans_torch as fd

STILL = fd.Solver(positions="none", roles="none")
QUICK = {"beam": "steered", "si_residual_db": None}


def semidefinite_optimum(problem, weights):
    """In half duplex the covariance times the energy is one variable, and all is convex."""
    down, up = problem.channel(problem.rest_positions)[0].chunk(2, -1)
    gain = up.abs().square().sum(-1) * down.abs().square().sum(-1) * problem.p_avg
    snr = (gain * problem.conversion_efficiency[0] / (problem.sinr_gap * problem.noise)).numpy()
    unit = (down / down.norm(dim=-1, keepdim=True)).numpy()
    covariance, time = cp.Variable((unit.shape[1],) * 2, hermitian=True), cp.Variable(len(snr))
    energy, share = (
        cp.real(cp.trace(covariance)),
        cp.real(cp.diag(unit @ covariance @ unit.conj().T)),
    )
    # Scaled so that the cone's entries and the objective stay near 1.
    mixed = cp.multiply(1 / (1 + snr), time + cp.multiply(snr, share))
    rates = (cp.multiply(np.log1p(snr), time) - cp.rel_entr(time, mixed)) / np.log(2)
    fair, scale = problem.objective == "max_min", np.log1p(snr).min()
    value = cp.min(rates / weights) if fair else weights @ rates
    papr = float(problem.p_peak / problem.p_avg)
    limits = [covariance >> 0, energy <= 1, cp.sum(time) + energy / papr <= 1]
    return cp.Problem(cp.Maximize(value / scale), limits).solve(cp.CLARABEL) * scale


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("objective", ["wsr", "max_min"])
@pytest.mark.parametrize(
    ("preset", "users", "dbm"), [("paper", 10, 20), ("multipath", 6, 40), ("multipath", 10, 0)]
)
def test_half_duplex_meets_a_semidefinite_program(objective, preset, users, dbm):
    weights = np.linspace(1, 1.5, users)
    keys = {"nx": 4, "nz": 4, "users": users, "p_avg_dbm": dbm, "weights": weights}
    problem = fd.Scenario.preset(preset, objective=objective, beam="steered", **keys).sample(2)
    found = fd.solve(problem, STILL, scheme="hd_fans").value
    wanted = [semidefinite_optimum(problem[index], weights) for index in range(2)]
    assert found.tolist() == pytest.approx(wanted, rel=1e-4)


def test_one_user_gets_the_ideal_beam(small):
    problem = small("multipath", nx=6, users=1, **QUICK)
    ideal, steered = fd.solve(problem.replace(beam="ideal")), fd.solve(problem)
    torch.testing.assert_close(fd.evaluate(problem, steered.allocation).value, ideal.value)
    found = fd.allocate(problem, ideal.allocation.layout)
    torch.testing.assert_close(found.value, ideal.value, rtol=1e-6, atol=0)


def test_steered_lies_between_isotropic_and_ideal(small):
    problem = small("multipath", nx=2, groups=2, p_avg_dbm=40, **QUICK)
    steered, plain = (fd.solve(problem.replace(beam=beam)) for beam in ("steered", "isotropic"))
    assert (steered.value >= plain.value).all() and (steered.value > steered.rest_value).all()
    assert (steered.value < fd.solve(problem.replace(beam="ideal"), STILL).upper_bound).all()


def test_moving_pays_with_line_of_sight(small):
    solution = fd.solve(small(nx=6, users=6, box_side_m=0.03, **QUICK))
    assert (solution.value > 1.05 * solution.rest_value).all()


def test_a_fixed_array_has_a_bound_that_knows_the_beams(small):
    problem = small(nx=8, groups=2, users=8, objective="max_min", **QUICK)
    solution = fd.solve(problem, scheme="fd_fixed_apart")
    ideal = fd.solve(problem.replace(beam="ideal"), scheme="fd_fixed_apart")
    assert (solution.value <= solution.upper_bound).all()
    assert (solution.upper_bound - solution.value < (ideal.value - solution.value) / 3).all()


def test_the_value_has_slopes_in_the_beams(small):
    problem = small(instances=1, **QUICK)
    allocation = fd.solve(problem, fd.Solver(positions="none", beams="none")).allocation

    def value(beams, shares):
        return fd.evaluate(problem, allocation.replace(beams=beams, beam_shares=shares)).value

    parts = allocation.beams.requires_grad_(), allocation.beam_shares.requires_grad_()
    assert torch.autograd.gradcheck(value, parts)


def test_given_beams_are_kept_and_missing_ones_are_found(small):
    problem = small(objective="max_min", p_avg_dbm=40, **QUICK)
    matched = fd.solve(problem, STILL.replace(beams="none")).allocation
    kept = fd.allocate(problem, matched.layout)
    bare = fd.Layout(matched.positions, matched.tx, matched.rx)
    found = fd.allocate(problem, bare)
    torch.testing.assert_close(kept.value, fd.evaluate(problem, matched).value)
    assert (found.value > kept.value).all()
    assert (fd.solve(problem, STILL, start=bare).value >= found.value * (1 - 1e-4)).all()
    with pytest.raises(fd.InputError, match="needs beams"):
        fd.evaluate(problem, matched.replace(beams=None))


@pytest.mark.parametrize(
    "change",
    [
        lambda own: own.replace(beams=1.01 * own.beams),
        lambda own: own.replace(beams=own.beams.flip(-1)),
        lambda own: own.replace(beam_shares=1.01 * own.beam_shares),
        lambda own: own.replace(beam_shares=-own.beam_shares),
    ],
)
def test_beams_that_break_a_rule_are_infeasible(small, change):
    problem = small(**QUICK)
    allocation = fd.solve(problem, STILL.replace(beams="none")).allocation
    verdict = fd.check(problem, change(allocation))
    assert fd.check(problem, allocation).feasible.all()
    assert not verdict.feasible.any() and (verdict.beams > 0).all()


def test_a_users_own_beams_replace_the_search(small):
    def strongest(problem, allocation, context):
        channel = problem.channel(allocation.positions) * allocation.tx[:, None]
        return allocation.layout.replace(
            beams=torch.linalg.svd(channel).Vh[:, :1].conj() * allocation.tx[:, None],
            beam_shares=torch.ones(len(problem), 1),
        )

    problem = small(**QUICK)
    solution = fd.solve(problem, fd.Solver(beams=strongest))
    wanted = strongest(problem, solution.allocation, None).beams
    torch.testing.assert_close(solution.allocation.beams[:, :1], wanted)
    assert not solution.allocation.beam_shares[:, 1:].any()
    assert (solution.value > solution.rest_value).all()


def test_a_position_method_need_not_know_of_beams(small):
    def shifted(problem, allocation, context):
        return allocation.layout.replace(positions=problem.rest_positions - 0.005)

    problem = small("multipath", 8, **QUICK)
    solution = fd.solve(problem, STILL.replace(positions=shifted))
    there = fd.Layout(
        problem.rest_positions - 0.005, solution.allocation.tx, solution.allocation.rx
    )
    best = fd.allocate(problem, there).value.maximum(solution.rest_value)
    torch.testing.assert_close(solution.value, best)
    assert (best > solution.rest_value).any() and not solution.proposals.infeasible.any()


def test_the_papers_solver_takes_only_the_beams_that_it_can(small):
    paper = fd.Solver.preset("paper", rounds=1)
    with pytest.raises(fd.InputError, match=r"not scenario\.beam=steered"):
        fd.solve(small(beam="steered"), paper)
    with pytest.raises(fd.InputError, match=r"not this scenario\.harvester"):
        fd.solve(small(harvester="threshold"), paper)
    problem = small(beam="isotropic", si_residual_db=None)
    torch.testing.assert_close(
        fd.solve(problem, paper).value, fd.solve(problem).value, rtol=0.01, atol=0
    )


def two_phases(problem, allocation, context):
    """One beam of phases 0 and π, which is worse than the matched beams that it is handed."""
    signs = (problem.channel(allocation.positions)[:, :1].real.sign() * allocation.tx[:, None]) + 0j
    beams = signs / signs.norm(dim=-1, keepdim=True)
    return allocation.layout.replace(beams=beams, beam_shares=torch.ones(len(problem), 1))


def with_matched_beams(problem, allocation, context):
    return fd.solve(problem, STILL.replace(beams="none")).allocation.layout


@pytest.mark.parametrize("given", ["nothing", "a start", "a position method"])
def test_only_a_users_own_beams_are_scored_and_stored(small, given):
    problem = small("multipath", objective="max_min", **QUICK)
    start = fd.solve(problem, STILL).allocation if given == "a start" else None
    positions = with_matched_beams if given == "a position method" else "search"
    solution = fd.solve(problem, fd.Solver(beams=two_phases, positions=positions), start=start)
    wanted = two_phases(problem, solution.allocation, None).beams
    torch.testing.assert_close(solution.allocation.beams[:, :1], wanted)
    assert not solution.allocation.beam_shares[:, 1:].any()
    torch.testing.assert_close(fd.evaluate(problem, solution.allocation).value, solution.value)


def test_nothing_is_sent_where_a_users_beams_break_a_rule(small):
    def too_strong(*given):
        own = two_phases(*given)
        return own.replace(beams=2 * own.beams)

    solution = fd.solve(small(**QUICK), STILL.replace(beams=too_strong))
    assert not solution.value.any() and solution.proposals.infeasible.all()
