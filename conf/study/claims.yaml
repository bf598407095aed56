title: The paper's comparisons under a steered beam
set: {scenario.beam: steered}
metric: sum_rate_mbps
style: ieee
error_bars: paired
figures:
  claims_schemes:
    title: The schemes under a steered beam
    curves:
      fd_fans: {scheme: fd_fans}
      far_field: {scheme: far_field}
      asymmetric: {scheme: asymmetric}
      ungrouped: {scheme: ungrouped}
      hd_fans: {scheme: hd_fans}
      hd_fans_full: {scheme: hd_fans_full}
  claims_users:
    title: Moving against fixed antennas, by the number of users
    sweep: {scenario.users: [10, 20]}
    curves: &both
      fd_fans: {scheme: fd_fans}
      fd_fixed: {scheme: fd_fixed}
  claims_fairness:
    title: Fairness under a steered beam
    metric: jain_index
    curves: *both
