"""The plans: how widely the search looks, and for which problem.

A plan depends on the kind of problem and its sizes alone, so that an instance has the same answer
in any batch of those sizes. Padding counts towards them.
"""

import math

from fdfans_torch.methods.plain_beams import MOST_BEAMS
from fdfans_torch.methods.search.plan import MOST_STARTS, ONE_CHANNEL, Freedom, Sampling, SearchPlan
from fdfans_torch.methods.search.starts import LISTED_GROUPS
from fdfans_torch.model.knowledge import knowledge_of
from fdfans_torch.model.link import goal_of
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.traits import consumes, has_peaks, has_phases, is_coupled, shares_slots
from fdfans_torch.physics.array import AntennaArray

_FEW_ANTENNAS = 8  # up to which one antenna's move is too large for a first-order worth
_FEW_USERS = 4  # up to which the best layouts for different users are rivals at any SNR
_SMALL_BOX = 1 / 4  # wavelengths, below which the roles decide more than the places
_SCATTERED_ANTENNAS = 1000  # in all starts of a few antennas whose rates are held
_SEPARATED_USERS = 128 * 6**2  # squared, in all starts of a few antennas with shared slots
_FEWEST_SEPARATED_STARTS = 8
_STARTS_FOR_EXACT_MOVES = 3  # that those users allow. With fewer, valuing each move costs too much.
_STEERED_ANTENNAS = 192  # in all starts under beams, with a linear harvester
_NEIGHBOURING_SPLITS = 4  # groups, up to which one step of swaps tries every split
_LEAST_BEAM_LIMIT = 32  # beyond which a small array has no further beams that differ
_CROWDED = 1.2  # a box's area over what the others can block, below which there is no room
_COARSE_PORTS = 1 / 8  # wavelengths, from which rounding to the ports would undo a polish
_FEW_SAMPLES, _MANY_SAMPLES = 8, 64
_SAMPLED_WORK = 4  # random starts × samples, over the random starts for one channel
_MOVE_LIMITS = 8  # on the longest move, where that has a cost
_DAMPING = 0.3  # where rates are held, so that the model is far from true off its anchor
_THOROUGH_ANTENNAS = 768  # in all starts of an instance


def _is_crowded(array: AntennaArray) -> bool:
    """Whether the others could leave an antenna no room in its box."""
    width, height = (
        min(2 * math.floor((side + array.min_spacing) / array.pitch) + 1, count)
        for side, count in zip(array.box_sides, (array.nx, array.nz), strict=True)
    )
    blocked = (width * height - 1) * math.pi * array.min_spacing**2
    return not array.independent and math.prod(array.box_sides) < _CROWDED * blocked


def _on_ports(problem: Problem, free: Freedom, plan: SearchPlan) -> SearchPlan:
    """Coarse ports are the lattice itself, and leave nothing to polish."""
    if not free.positions or problem.array.port_step < _COARSE_PORTS * problem.wavelength:
        return plan
    passes = max(plan.passes, 3)
    return plan.replace(passes=passes, last_step=_COARSE_PORTS, polish_steps=0)


def _for_beams(problem: Problem, free: Freedom, plan: SearchPlan) -> SearchPlan:
    """A beam's phases and the antennas' places lock each other in, so there are many starts.

    A harvester that needs a beam for each user has corners, which are smoothed for longer.
    """
    beams, crowded = problem.harvester.beams_for(problem.users), _is_crowded(problem.array)
    each_user = beams == problem.users
    beams = min(beams, max(_LEAST_BEAM_LIMIT, 2 * problem.array.size), MOST_BEAMS)
    plan = plan.replace(beams=beams, first_beams=beams, first_smoothing=3.0 if each_user else 1.0)
    if not free.positions:
        if each_user:
            return plan.replace(stages=3, polish_steps=20)
        return plan.replace(
            first_beams=min(beams, 2), stages=2 if free.roles else 1, polish_steps=20
        )
    many = plan.replace(finalists=2, stages=4, last_softness=0.003, precise=True)
    if crowded:  # no antenna has a free place to go to, but all can move together
        many = many.replace(stretched_starts=23, ranked_share=0.6, first_beams=4, stages=6)
        return many.replace(passes=0, polish_steps=10, first_softness=0.05)
    if each_user:
        many = many.replace(stretched_starts=23, passes=6, hoped_passes=0, trials=4, beam_steps=4)
        return many.replace(polish_steps=30, first_softness=0.1)
    return plan.replace(
        stretched_starts=max(_STEERED_ANTENNAS // problem.array.size, 3) - 1,
        aligned_starts=3,
        passes=3,
        hoped_passes=2,
        opening_steps=0,
        trials=1,
        first_beams=1,
        polish_steps=10,
        last_softness=0.04,
    )


def _for_shared_slots(problem: Problem, free: Freedom, plan: SearchPlan) -> SearchPlan:
    """At rest the users' channels are nearly parallel, so the starts are spread over the boxes.

    Many moves at once would make them parallel again, so each step tries fewer too. Where TX
    antennas have no peaks to seek, their slopes are too slight for a climb beside the others.
    """
    if problem.paths == 1 and not free.beams:  # only the users' directions shape the fields
        plan = plan.replace(first_step=1 / 3, last_step=1 / 3)
    return plan.replace(
        shifted_start=False,
        scattered_starts=max(plan.scattered_starts, 3),
        scattered_senders=problem.paths > 1 or free.beams,
        passes=max(plan.passes, 3) if plan.passes else 0,
        exchange_steps=3,
        opening_steps=3,
        trials=3,
        kept_model=False,
        polish_steps=max(plan.polish_steps, 90),
        tolerance=1e-7,
    )


def _for_few_receivers(problem: Problem, plan: SearchPlan, sampling: Sampling) -> SearchPlan:
    """No single move leads from one good set of RX places to another, so there are many starts.

    Each trial costs the cube of the users, so with many users there are fewer of both.
    """
    held = goal_of(problem).holds_rates
    starts = _SEPARATED_USERS // max(problem.users, 6) ** 2 // (2 if held else 1)
    # More would add a tenth of a percent on a line of sight, which the true channel does not keep.
    if sampling.has_typical and problem.paths == 1:
        starts //= 4
    plan = plan.replace(
        scattered_starts=max(starts, _FEWEST_SEPARATED_STARTS),
        favour=0.5,
        finalists=3,
        passes=2,
        opening_steps=2,
        offers=5,
        trials=2,
        exact_moves=starts >= _STARTS_FOR_EXACT_MOVES,
        stages=4,
        polish_steps=24,
    )
    return plan.replace(passes=3, precise=True, damping=_DAMPING) if held else plan


def _for_few_antennas(plan: SearchPlan) -> SearchPlan:
    """Each antenna matters so much that the search is thorough at once, which costs little."""
    return plan.replace(
        stretched_starts=min(plan.stretched_starts, 11),
        scattered_starts=15,
        favour=1.0,
        finalists=4,
        passes=max(plan.passes, 2),
        hoped_passes=min(plan.hoped_passes, 1),
        exchange_steps=4,
        opening_steps=0,
        first_step=0.125,
        last_step=0.08,
        offers=4,
        trials=3,
        exact_moves=True,
        stages=max(plan.stages, 2),
        polish_steps=max(plan.polish_steps, 12),
        first_softness=0.03,
        last_softness=min(plan.last_softness, 0.01),
        tolerance=1e-6,
        sensitivity=1.0,
    )


def _for_few_with_held_rates(problem: Problem, plan: SearchPlan) -> SearchPlan:
    """A place that suits all users is seldom a peak of any weighted sum of their fields.

    One anchor's model is also far from true elsewhere. So there are many starts, each step is
    guarded, and the exchange is short, or it would draw all starts to the same few places.
    """
    half = max(problem.array.size // 2, 1)
    # With a single pass, a start finds little by itself and costs little, so there are more.
    starts, finalists = (2 * _SCATTERED_ANTENNAS, 32) if half == 1 else (_SCATTERED_ANTENNAS, 8)
    return plan.replace(
        scattered_starts=min(starts // problem.array.size, MOST_STARTS),
        finalists=finalists,
        passes=half,
        hoped_passes=0,
        exchange_steps=min(half, 2),
        stages=6,
        precise=True,
        damping=_DAMPING,
    )


def _for_moving_cost(problem: Problem, plan: SearchPlan) -> SearchPlan:
    """A short limit leaves the antennas crowded, so the exchange and the polish take turns.

    The polish cannot carry an antenna from peak to peak, so among peaks each limit needs a start.
    """
    plan = plan.replace(
        move_limits=min(plan.starts, _MOVE_LIMITS),
        hoped_passes=min(plan.hoped_passes, 1),
        kept_model=False,
        stages=max(plan.stages, 2),
        polish_steps=max(plan.polish_steps, 8),
        first_softness=min(plan.first_softness, 0.05),
        last_softness=min(plan.last_softness, 0.04),
    )
    if not (has_peaks(problem) or problem.array.port_step):
        return plan
    plan = plan.replace(move_limits=_MOVE_LIMITS, shifted_start=False)
    others = plan.parted_starts + plan.scattered_starts
    plan = plan.replace(stretched_starts=max(plan.stretched_starts, _MOVE_LIMITS - others))
    if plan.exact_moves or not plan.passes:
        return plan
    return plan.replace(
        ranked_share=0.7,
        exchange_steps=max(plan.exchange_steps, 4),
        offers=plan.offers // 2,  # few places are within reach
        stages=6,
        polish_steps=max(plan.polish_steps * plan.stages // 6, 12),
        refill_steps=2,
    )


def _sample_count(known: Problem) -> int:
    """How many channels a layout serves by default. Many antennas average the fading themselves.

    A sum of rates in shared slots peaks where the users' directions are told apart best, whatever
    the scatterers do. The line of sight then serves alone, as well as 64 samples would.
    """
    knowledge, count = knowledge_of(known), _MANY_SAMPLES * _FEW_ANTENNAS // known.array.size
    is_sum = goal_of(known).is_weighted_sum and known.harvester.is_linear and not consumes(known)
    if is_sum and shares_slots(known) and known.paths == 1 and knowledge.is_typical(known):
        return 1
    return min(max(count, _FEW_SAMPLES), _MANY_SAMPLES) * knowledge.sample_factor


def sampling_for(known: Problem, samples: int | str, *, is_local: bool) -> Sampling:
    """For a number of `samples` or "auto". A solver that only polishes takes a typical channel."""
    knowledge = knowledge_of(known)
    if knowledge.is_certain(known):
        return ONE_CHANNEL
    has_typical = knowledge.is_typical(known)
    if samples == "auto":
        samples = 1 if is_local and has_typical else _sample_count(known)
    return Sampling(int(samples), has_typical, is_certain=False)


def _for_samples(plan: SearchPlan, sampling: Sampling) -> SearchPlan:
    """A mean over channels has fewer and wider peaks than each has, so fewer starts find them."""
    share = (1 if sampling.has_typical else _SAMPLED_WORK) / min(sampling.samples, _MANY_SAMPLES)
    stretched, scattered = (
        min(each, math.ceil(each * share))
        for each in (plan.stretched_starts, plan.scattered_starts)
    )
    return plan.replace(
        stretched_starts=stretched,
        scattered_starts=scattered,
        favour=0.0,
        finalists=1,
        first_step=max(plan.first_step, 1 / 6),
        last_step=max(plan.last_step, 1 / 6),
        sensitivity=1.0,
    )


def _for_peaks(problem: Problem, free: Freedom, plan: SearchPlan) -> SearchPlan:
    """Only these need the exchange. A smooth worth's top is found by the polish alone."""
    held = goal_of(problem).holds_rates
    plan = plan.replace(passes=2, trials=4 if held else 1, kept_model=not (held or free.beams))
    if problem.array.independent and not free.beams:  # nobody waits for another's place
        plan = plan.replace(exchange_steps=1, opening_steps=0)
    # The exchange leaves any start, so parted ones serve a weak coupling too.
    return (
        plan.replace(shifted_start=False, passes=3, polish_steps=6) if plan.parted_starts else plan
    )


def _for_nearly_fixed(array: AntennaArray, free: Freedom, plan: SearchPlan) -> SearchPlan:
    """All that moving can gain is small, and the roles decide more than the places."""
    plan = plan.replace(tolerance=1e-8, precise=True) if free.positions else plan
    if not (free.roles and (free.beams or array.size <= 2 * _FEW_ANTENNAS)):
        return plan
    splits = math.comb(listed := min(array.groups, LISTED_GROUPS), listed // 2)
    return plan.replace(stretched_starts=splits - 1, finalists=2 if free.beams else 12)


def plan_for(problem: Problem, free: Freedom, sampling: Sampling = ONE_CHANNEL) -> SearchPlan:
    """The default plan, for a layout that serves one channel or many. A later rule wins."""
    array, plan = problem.array, SearchPlan()
    if array.groups <= _NEIGHBOURING_SPLITS:
        plan = plan.replace(role_steps=1)
    if is_coupled(problem) and (free.positions or free.roles):
        plan = plan.replace(parted_starts=2)
    if free.positions and (has_peaks(problem) or array.port_step > 0):
        plan = _for_peaks(problem, free, plan)
    if has_peaks(problem) and problem.users <= _FEW_USERS:
        plan = plan.replace(sensitivity=0.0, precise=array.size > _FEW_ANTENNAS)
    if free.beams:
        plan = _for_beams(problem, free, plan)
    if free.positions and shares_slots(problem):
        plan = _for_shared_slots(problem, free, plan)
    if free.positions and has_peaks(problem) and array.size <= _FEW_ANTENNAS:
        plan = _for_few_antennas(plan)
        if shares_slots(problem):
            plan = _for_few_receivers(problem, plan, sampling)
        elif goal_of(problem).holds_rates:
            plan = _for_few_with_held_rates(problem, plan)
    if not free.positions or array.box_side < _SMALL_BOX * problem.wavelength:
        plan = _for_nearly_fixed(array, free, plan)
    if sampling.samples > 1:
        plan = _for_samples(plan, sampling)
    if free.positions and problem.travel_per_block:
        plan = _for_moving_cost(problem, plan)
    return _on_ports(problem, free, plan).applicable(free, sampling.samples)


def resting_plan(problem: Problem, free: Freedom, sampling: Sampling) -> SearchPlan | None:
    """For the roles at rest, where moving has a cost. Roles that suit a move may not suit none."""
    if not (free.positions and free.roles and problem.travel_per_block):
        return None
    return plan_for(problem, free._replace(positions=False), sampling)


def local_plan(problem: Problem, free: Freedom, sampling: Sampling = ONE_CHANNEL) -> SearchPlan:
    """Only the polish, of the starts that it is given, and for as long as they need.

    Without peaks that is the default, whose starts are only the ascent's long first step.
    """
    plan = plan_for(problem, free, sampling).replace(passes=0, sensitivity=1.0)
    if not has_peaks(problem):
        return plan
    return plan.replace(
        own_starts=False,
        stages=2 if sampling.is_typical_alone else max(plan.stages, 4),
        polish_steps=50,
        first_softness=plan.first_softness if free.beams else 0.5,
        last_softness=0.005,
        precise=True,
        tolerance=min(plan.tolerance, 1e-6),
    )


def thorough_plan(problem: Problem, free: Freedom, usual: SearchPlan) -> SearchPlan:
    """More starts than the `usual` plan, on a finer lattice, and for longer."""
    more = max(min(_THOROUGH_ANTENNAS // problem.array.size, 48) // 2, 2)
    # Without peaks there are few optima. In boxes of their own, antennas are in nobody's way.
    more = more if has_peaks(problem) and not problem.array.independent else 2
    # Under coupling, an antenna that jumps on top of another meets slopes without a limit.
    jumps = has_peaks(problem) and _is_crowded(problem.array) and not is_coupled(problem)
    plan = usual.replace(
        stretched_starts=min(2 * usual.stretched_starts + more, MOST_STARTS),
        scattered_starts=min(2 * usual.scattered_starts + more, MOST_STARTS),
        finalists=min(usual.finalists + more // 3, MOST_STARTS),
        aligned_starts=min(4 * usual.aligned_starts, 100),
        favour=0.5,
        hoped_passes=min(usual.hoped_passes, 1),
        passes=max(usual.passes, 3) if usual.passes else 0,
        exchange_steps=max(usual.exchange_steps, 5),
        last_step=min(usual.last_step, 1 / 8),
        trials=max(usual.trials, 4),
        stages=max(usual.stages, 6),
        polish_steps=max(usual.polish_steps, 24),  # a longer ascent would amplify rounding
        last_softness=0.002,
        precise=True,
        jump_copies=12 if jumps else 0,
        restarts=1 if jumps else 0,
    )
    # Under chosen beams the number of starts matters more than how finely each is searched. The
    # best beam may be rare and its antennas jammed, so the jumps begin at the first ranking.
    # A floor that is smoothed much would rank one weak beam for all above two strong ones in turn.
    if free.beams and not usual.passes and usual.own_starts and free.positions:
        plan = plan.replace(
            stretched_starts=120,
            scattered_starts=180,
            finalists=3,
            ranked_share=0.8,
            sharing=0.02,
            jump_copies=620 if jumps else 0,
            stages=9,
            polish_steps=20,
            first_beams=2,
            first_smoothing=0.9,
        )
    elif has_phases(problem):
        plan = plan.replace(last_step=usual.last_step)
    return _on_ports(problem, free, plan)
