# The four schemes of the paper's complexity table.
title: Arithmetic of a round
note: >-
  The first round from rest: time and power, then each block once. Keeping antennas apart adds a
  term in M² that the paper's table omits.
metric: round_operations
x_log: true
y_log: true
style: ieee
curves:
  FD-FANS: {scheme: fd_fans}
  HD-FANS: {scheme: hd_fans}
  FD-FPANS: {scheme: fd_fixed}
  Non-grouped: {scheme: ungrouped}
figures:
  paper_complexity_users:
    title: Arithmetic of a round against users
    sweep: {scenario.users: [5, 10, 20, 40, 80, 160]}
  paper_complexity_antennas:
    title: Arithmetic of a round against antennas
    sweep: {scenario.nx: [8, 8, 16, 16, 32], scenario.nz: [4, 8, 8, 16, 16]}
    x: [32, 64, 128, 256, 512]
    x_label: antennas M
  paper_complexity_groups:
    title: Arithmetic of a round against groups
    note: FD-FPANS has only its roles to choose, and tries every split of up to 16 groups.
    sweep: {scenario.groups: [2, 4, 8, 16, 32]}
