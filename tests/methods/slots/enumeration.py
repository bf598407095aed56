"""The best value over all assignments, each solved from every on-off pattern of its slots."""

import itertools

import torch

from fdfans_torch.methods.candidate import access_of
from fdfans_torch.methods.time_power.stationary import stationary
from fdfans_torch.model.gains import gains_of
from fdfans_torch.model.link import Schedule
from fdfans_torch.model.schemes import SCHEMES


def assignments(link):
    """Each user's slot and rank of decoding. Orders that cannot matter come once."""
    users = link.snr.shape[1]
    for slot in itertools.product(range(not link.consumes, users + 1), repeat=users):
        used = list(dict.fromkeys(each for each in slot if each))
        gapless = (sorted(used) if link.causal else used) == list(range(1, len(used) + 1))
        if not (used and gapless and max(map(slot.count, used)) <= link.limit):
            continue
        groups = [[k for k in range(users) if slot[k] == each] for each in used]
        orders = (itertools.permutations(g) if link.receiver.is_ordered else [g] for g in groups)
        for chosen in itertools.product(*orders):
            ranks = {k: rank for group in chosen for rank, k in enumerate(group)}
            yield slot, [ranks.get(k, 0) for k in range(users)]


def starts(link):
    users, rows = link.snr.shape[1], []
    levels = [0.0] if link.half_duplex else [0.01, 0.9] if link.inr.any() else [0.3]
    for slot, order in assignments(link):
        count, idle = max(slot), [0.0] * (users - max(slot))
        for pattern in itertools.product(levels, repeat=count):
            rows.append(([1 / (count + 1)] * (count + 1) + idle, [1, *pattern, *idle], slot, order))
    time, level, slot, order = zip(*rows, strict=True)
    time, level = (torch.tensor(each, dtype=torch.float64) for each in (time, level))
    return Schedule(time, level * link.papr, torch.tensor(slot), torch.tensor(order))


def best_values(problem, layout, scheme):
    whole = access_of(problem).link(problem, layout, SCHEMES[scheme], gains_of(problem, layout))
    values = []
    for instance in range(len(problem)):
        every = starts(whole[instance])
        link = whole[torch.full((len(every),), instance)]
        with torch.no_grad():
            merits = link.merit(stationary(link, every, last_gap=1e-5).schedule)
        values.append(merits.nan_to_num(0.0).max().clamp(min=0))
    return torch.stack(values)
