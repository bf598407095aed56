title: Sum rate against average power, with imperfect channel knowledge
note: The baselines have ξ = 0.
sweep: {scenario.p_avg_dbm: [0, 5, 10, 15, 20]}
metric: sum_rate_mbps
set: {scheme: fd_fans, scenario.si_residual_db: -60, scenario.csi_loss: 0}
style: ieee
error_bars: paired
inset:
  x: [19.6, 20.15]
  curves: ["FD-FANS, ξ = 0", Asymmetric]
curves:
  FD-FANS, ξ = 0: {}
  FD-FANS, ξ = 0.05: {scenario.csi_loss: 0.05}
  FD-FANS, ξ = 0.1: {scenario.csi_loss: 0.1}
  HD-FANS: {scheme: hd_fans}
  FD-FPANS: {scheme: fd_fixed}
  Non-grouped: {scheme: ungrouped}
  Far-field: {scheme: far_field}
  Asymmetric: {scheme: asymmetric}
