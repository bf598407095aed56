title: The paper's comparisons under a steered beam
set: {scenario.beam: steered}
metric: sum_rate_mbps
style: ieee
error_bars: paired
figures:
  claims_schemes:
    title: The schemes under a steered beam
    curves:
      FD-FANS: {scheme: fd_fans}
      Far-field: {scheme: far_field}
      Asymmetric: {scheme: asymmetric}
      Non-grouped: {scheme: ungrouped}
      HD-FANS: {scheme: hd_fans}
      HD-FANS, all antennas: {scheme: hd_fans_full}
  claims_users:
    title: Moving against fixed antennas, by the number of users
    sweep: {scenario.users: [10, 20]}
    curves: &both
      FD-FANS: {scheme: fd_fans}
      FD-FPANS: {scheme: fd_fixed}
  claims_fairness:
    title: Fairness under a steered beam
    metric: jain_index
    curves: *both
