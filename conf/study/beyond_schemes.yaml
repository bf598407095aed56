title: All eight schemes in four scenarios
sweep: {scenario.p_avg_dbm: [0, 5, 10, 15, 20]}
metric: sum_rate_mbps
style: ieee
error_bars: paired
curves:
  fd_fans: {scheme: fd_fans}
  fd_fixed: {scheme: fd_fixed}
  fd_fixed_apart: {scheme: fd_fixed_apart}
  hd_fans: {scheme: hd_fans}
  hd_fans_full: {scheme: hd_fans_full}
  ungrouped: {scheme: ungrouped}
  asymmetric: {scheme: asymmetric}
  far_field: {scheme: far_field}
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
