"""What moving cost, and what the layout knew. Under the paper's system there is nothing to say."""

from fdfans_torch.cli.sections.words import Rows, Summary
from fdfans_torch.io.reports.quantities import plain, quantity
from fdfans_torch.model.knowledge import KNOWLEDGE
from fdfans_torch.support.words import counted


def knowledge_rows(summary: Summary) -> Rows:
    knowledge, samples = KNOWLEDGE[summary["knowledge"]], summary["samples"] or 1
    text = knowledge.description + f", and serves {samples:,} sampled channels" * (samples > 1)
    margin = f"{plain(summary['rate_margin'])} times the required rates"
    return [
        *[("The layout knows", text)] * knowledge.is_partial,
        *[("The design aims at", margin)] * (summary["rate_margin"] != 1),
    ]


def moving_rows(summary: Summary) -> Rows:
    time, energy = summary["mean_moving_time_s"], summary["mean_moving_energy_j"]
    if not summary["moving_has_a_cost"] or time is None:
        return []
    resting, scored = summary["instances_at_rest"], summary["instances"]
    if resting == scored - summary["instances_without_score"]:
        return [("Moving", "does not pay, so the antennas stay at rest")]
    share = plain(100 * time / summary["block_s"])
    cost = f"{quantity(time, 's')} ({share} % of the block) and {quantity(energy, 'J')}"
    longest = f"{plain(summary['mean_longest_move_wavelengths'])} wavelengths"
    longest += f"; {counted(resting, 'instance')} at rest" * bool(resting)
    return [("Moving takes", cost + " on average" * (scored > 1)), ("  longest move", longest)]
