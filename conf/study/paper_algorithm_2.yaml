title: Convergence of Algorithm 2
note: The antennas are at rest. Iteration 0 is Algorithm 1's schedule without its energy slot.
metric: algorithm_2_gain
set: {solver: paper, scheme: fd_fans}
style: ieee
curves:
  φ = −60 dB: {scenario.si_residual_db: -60}
  φ = −80 dB: {scenario.si_residual_db: -80}
  φ = −40 dB: {scenario.si_residual_db: -40}
