"""Time and power without self-interference, as the cone program that a conic solver takes."""

import numpy as np
from scipy import sparse

from benchmarks.peers.repair import Array, feasible_schedule, rates_of


class ConeProgram:
    """min cost·x with limits − matrix·x in the cones, for K users and a peak ratio.

    The unknowns are the times δ [K+1], the energies e [K+1], their sum E and the rates t: one a
    user for the sum rate, or one for all if `common`. User k's exponential cone is
    (t − δ·ln(1 + g), δ, (δ + g·(E − e))/(1 + g)), whose entries stay near 1.
    """

    equalities = 2

    def __init__(self, users: int, papr: float, *, common: bool, by_rows: bool = False) -> None:
        self.users, self._papr, self._combined = users, papr, np.min if common else np.sum
        slots, user = users + 1, np.arange(users)
        eye, total = np.eye(slots), 2 * slots
        rate = total + 1 + user * (not common)
        linear = np.zeros((3 + 2 * slots, rate[-1] + 1))
        linear[0, :slots], linear[1, slots:total], linear[1:3, total] = 1, 1, (-1, 1)
        linear[3:, :total] = np.block([[0 * eye, -eye], [-papr * eye, eye]])
        cones = np.zeros((users, 3, linear.shape[1]))
        cones[user, 0, rate] = cones[user, 1, 1 + user] = -1
        # Entries that depend on g are marked by their place in the values that `entries` makes.
        places = ((0, 1 + user), (2, 1 + user), (2, total), (2, slots + 1 + user))
        marks = np.zeros_like(cones)
        for kind, (row, column) in enumerate(places):
            cones[user, row, column], marks[user, row, column] = 1, 1 + kind * users + user
        dense = np.vstack((linear, cones.reshape(3 * users, -1)))
        self.matrix = sparse.csr_matrix(dense) if by_rows else sparse.csc_matrix(dense)
        rows, columns = self.matrix.tocoo().coords
        marked = np.vstack((0 * linear, marks.reshape(3 * users, -1)))[rows, columns].astype(int)
        self._varying = np.flatnonzero(marked)
        self._order = marked[self._varying] - 1
        self.inequalities = len(linear) - self.equalities
        self.limits, self.cost = np.zeros(len(dense)), np.zeros(linear.shape[1])
        self.limits[[0, 2]], self.cost[rate] = 1, -1

    def entries(self, snr: Array) -> Array:
        """The matrix's stored entries [B, nonzeros], for linear SNRs [B, K]."""
        signal, entries = snr / (1 + snr), np.tile(self.matrix.data, (len(snr), 1))
        values = np.hstack((np.log1p(snr), -1 / (1 + snr), -signal, signal))
        entries[:, self._varying] = values[:, self._order]
        return entries

    def values(self, snr: Array, unknowns: Array) -> Array:
        """[B] in bit/s/Hz, once each schedule has been made feasible."""
        schedules = unknowns[:, : 2 * (self.users + 1)].reshape(len(snr), 2, -1)
        rates = [
            rates_of(gains, *feasible_schedule(*schedule, self._papr))
            for gains, schedule in zip(snr, schedules, strict=True)
        ]
        return self._combined(rates, axis=-1)
