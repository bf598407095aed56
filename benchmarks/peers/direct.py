"""Conic solvers without a modelling layer. Each is built once, and then only gets new numbers."""

from importlib.util import find_spec

import clarabel
import numpy as np
from scipy import sparse

from benchmarks.peers.cone_program import ConeProgram
from benchmarks.peers.repair import Array

HAS_MOREAU = find_spec("moreau") is not None  # some platforms have no wheel of it


class ClarabelPeer:
    name = "Clarabel, called directly"

    def __init__(self, users: int, papr: float, *, common: bool) -> None:
        self.program = program = ConeProgram(users, papr, common=common)
        kinds = [clarabel.ZeroConeT(program.equalities)]
        kinds += [clarabel.NonnegativeConeT(program.inequalities)]
        kinds += [clarabel.ExponentialConeT()] * users
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.presolve_enable, settings.max_threads = False, False, 1
        # Both save time, and the scaled model keeps its accuracy without them.
        settings.equilibrate_enable = settings.iterative_refinement_enable = False
        quadratic = sparse.csc_matrix((len(program.cost),) * 2)
        self._solver = clarabel.DefaultSolver(
            quadratic, program.cost, program.matrix, program.limits, kinds, settings
        )

    def solve(self, snr: Array) -> Array:
        """The unknowns [B, ·], for linear SNRs [B, K]."""
        found = []
        for entries in self.program.entries(snr):
            self._solver.update(A=entries)
            found.append(self._solver.solve().x)
        return np.array(found)


class MoreauPeer:
    name = "Moreau, in a batch"

    def __init__(self, users: int, papr: float, *, common: bool, instances: int) -> None:
        import moreau

        self.program = program = ConeProgram(users, papr, common=common, by_rows=True)
        matrix, steps = program.matrix, moreau.IPMSettings(equilibrate_enable=False)
        self._solver = moreau.CompiledSolver(
            n=matrix.shape[1],
            m=matrix.shape[0],
            P_row_offsets=np.zeros(matrix.shape[1] + 1, dtype=int),
            P_col_indices=np.zeros(0, dtype=int),
            A_row_offsets=matrix.indptr,
            A_col_indices=matrix.indices,
            cones=moreau.Cones(
                num_zero_cones=program.equalities,
                num_nonneg_cones=program.inequalities,
                num_exp_cones=users,
            ),
            settings=moreau.Settings(device="cpu", batch_size=instances, ipm_settings=steps),
        )

    def solve(self, snr: Array) -> Array:
        """The unknowns [B, ·], for linear SNRs [B, K] of as many instances as it was built for."""
        self._solver.setup(np.zeros((len(snr), 0)), self.program.entries(snr))
        both = (np.tile(each, (len(snr), 1)) for each in (self.program.cost, self.program.limits))
        return np.asarray(self._solver.solve(*both).x)
