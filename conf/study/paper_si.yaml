title: Sum rate against average power, with residual self-interference
note: The baselines have φ = −60 dB.
sweep: {scenario.p_avg_dbm: [0, 5, 10, 15, 20]}
metric: sum_rate_mbps
set: {scheme: fd_fans, scenario.si_residual_db: -60}
style: ieee
error_bars: paired
inset:
  x: [19.6, 20.15]
  curves: ["FD-FANS, φ = −60 dB", Asymmetric]
curves:
  FD-FANS, φ = −60 dB: {}
  FD-FANS, φ = −80 dB: {scenario.si_residual_db: -80}
  FD-FANS, φ = −40 dB: {scenario.si_residual_db: -40}
  FD-FANS, perfect SIC: {scenario.si_residual_db: null}
  HD-FANS: {scheme: hd_fans}
  FD-FPANS: {scheme: fd_fixed}
  Non-grouped: {scheme: ungrouped}
  Far-field: {scheme: far_field}
  Asymmetric: {scheme: asymmetric}
  Perfect SIC, ξ = 0.1: {scenario.si_residual_db: null, scenario.csi_loss: 0.1}
