title: All eight schemes in four scenarios
sweep: {scenario.p_avg_dbm: [0, 5, 10, 15, 20]}
metric: sum_rate_mbps
style: ieee
error_bars: paired
curves:
  FD-FANS: {scheme: fd_fans}
  FD-FPANS: {scheme: fd_fixed}
  FD-FPANS, apart: {scheme: fd_fixed_apart}
  HD-FANS: {scheme: hd_fans}
  HD-FANS, all antennas: {scheme: hd_fans_full}
  Non-grouped: {scheme: ungrouped}
  Asymmetric: {scheme: asymmetric}
  Far-field: {scheme: far_field}
figures:
  beyond_coupled:
    title: Self-interference that depends on the layout
    set: {scenario: coupled}
  beyond_multipath:
    title: Three scatterers a user
    set: {scenario: multipath}
  beyond_tiled:
    title: Scatterers, and a 41 cm aperture
    set: {scenario: tiled}
  beyond_factory:
    title: Scatterers, coupling and sixteen groups
    set: {scenario: factory}
