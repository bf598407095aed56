title: Sum rate against the number of users
note: The baselines have φ = −60 dB.
sweep: {scenario.users: [2, 4, 6, 8, 10, 12, 14, 16, 18, 20]}
metric: sum_rate_mbps
set: {scheme: fd_fans, scenario.si_residual_db: -60}
style: ieee
error_bars: paired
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
