title: What the paper's curves hide
style: ieee
metric: sum_rate_mbps
subtract: true
sweep: {scenario.p_avg_dbm: [0, 5, 10, 15, 20]}
set: {scheme: fd_fans, scenario.si_residual_db: -60}
figures:
  paper_differences_moving:
    title: The gain from moving, instance by instance
    curves:
      FD-FPANS: {scheme: fd_fixed}
      FD-FANS: {}
      Non-grouped: {scheme: ungrouped}
      Far-field: {scheme: far_field}
  paper_differences_csi:
    title: The loss from imperfect channel knowledge, beside that of the baselines
    set: {scenario.csi_loss: 0}
    curves:
      FD-FANS, ξ = 0: {}
      FD-FANS, ξ = 0.05: {scenario.csi_loss: 0.05}
      FD-FANS, ξ = 0.1: {scenario.csi_loss: 0.1}
      FD-FPANS: {scheme: fd_fixed}
      Asymmetric: {scheme: asymmetric}
