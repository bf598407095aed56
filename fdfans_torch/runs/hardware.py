"""The device and the threads that a command runs on."""

import torch

from fdfans_torch.model.problem import Problem
from fdfans_torch.support.errors import InputError, require_choice

# The channel terms in a batch from which a GPU should be faster. It is an estimate, and
# `make bench BENCH=works DEVICE=cuda` measures it. A small batch costs what it dispatches. A launch
# on a GPU is taken to cost five dispatches on a CPU, and its arithmetic nothing. So a GPU wins once
# a batch takes the CPU five times as long as one instance does. That size differs between works,
# and this one is on the low side: a GPU that is taken too early wastes only its launches.
CROSSOVER_TERMS = 200_000
# A smaller array is searched from more starts, so it is no less work than one of this size.
_FEWEST_ANTENNAS = 64


def channel_terms(problem: Problem, instances: int) -> int:
    """The size of a batch of instances like the problem's: a term for each path to each antenna."""
    return instances * problem.users * problem.paths * max(problem.array.size, _FEWEST_ANTENNAS)


def largest_batch(instances: int, batch_size: int | str) -> int:
    """How many instances are solved together. An automatic batch is far above the crossover."""
    return instances if batch_size == "auto" else min(instances, int(batch_size))


def choose_device(name: str, terms: float) -> str:
    """The device for batches of so many channel terms.

    `auto` never takes Apple's MPS, which lacks the float64 of the results.
    """
    if name == "auto":
        return "cuda" if terms >= CROSSOVER_TERMS and torch.cuda.is_available() else "cpu"
    require_device(name)
    return name


def require_device(name: str) -> None:
    """Refuse a device that this machine lacks."""
    count = torch.cuda.device_count() if name != "cpu" and torch.cuda.is_available() else 0
    if str(name).startswith("cuda") and not count:
        raise InputError(f"device cannot be {name!r}: torch finds no GPU. Allowed: auto, cpu.")
    present = ["cpu", *["cuda"] * (count > 0), *(f"cuda:{index}" for index in range(count))]
    require_choice("device", name, ["auto", *present])


def use_threads(threads: int | None) -> int:
    """Set torch's threads, unless None, and return their number."""
    if threads is not None:
        torch.set_num_threads(threads)
    return torch.get_num_threads()
