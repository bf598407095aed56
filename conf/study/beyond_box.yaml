title: Gain from moving against box side
note: In tiled the pitch grows with the box, so the array at rest changes too.
sweep: {scenario.box_side_m: [0.0015, 0.003, 0.006, 0.012, 0.025, 0.05]}
x_log: true
metric: gain_over_rest
style: ieee
curves:
  paper: {scenario: paper}
  coupled: {scenario: coupled}
  multipath: {scenario: multipath}
  tiled: {scenario: tiled}
  factory: {scenario: factory}
