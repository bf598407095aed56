# From the folder that holds examples/: python solve.py study=examples/revision.yaml
title: A paper's revision, with an objective and a design of its own
style: ieee
sweep: {scenario.p_avg_dbm: [0, 5, 10, 15, 20]}
set:
  scenario: multipath
  scenario.nx: 4
  scenario.nz: 4
  scenario.users: 6
  scenario.objective: examples.revision:Harmonic
figures:
  revision:
    metric: value
    y_label: harmonic mean rate (bit/s/Hz)
    curves:
      Proposed: {}
      Stretched grid: &rival {design: "examples.revision:spread_out"}
      Alternating selection: {solver.positions: alternating_selection}
      Fixed array: {scheme: fd_fixed}
      # Invented numbers, in the place of those that you read off a published figure.
      Published: {values: [0.2, 0.38, null, 0.8, 1.0]}
  revision_weakest:
    metric: examples.revision:weakest_rate
    y_label: weakest user's rate (Mbit/s)
    curves:
      Proposed: {}
      Stretched grid: *rival
