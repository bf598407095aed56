# From the folder that holds examples/: python solve.py study=examples/best_shift.yaml
title: Sliding the whole array, beside fd_fans
sweep: {scenario.p_avg_dbm: [0, 10, 20]}
metric: sum_rate_mbps
set: {scenario: multipath}
curves:
  fd_fans: {scheme: fd_fans}
  best shift: {solver.positions: "examples.best_shift:propose", solver.options.tries: 32}
  fd_fixed: {scheme: fd_fixed}
