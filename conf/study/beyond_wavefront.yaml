title: The loss from designing on approximate wavefronts
note: >-
  All users stand at the given distance, and their scatterers at 1 to 10 m. Each layout is scored
  on the exact channel, so a value below 0 is a loss.
sweep: {scenario.distance_m: [[0.5, 0.5], [1, 1], [2, 2], [5, 5], [10, 10], [20, 20]]}
x: [0.5, 1, 2, 5, 10, 20]
x_log: true
subtract: true
style: ieee
curves:
  exact design: {solver.wavefront: exact}
  Fresnel design: {solver.wavefront: fresnel}
  planar design: {solver.wavefront: planar}
figures:
  beyond_wavefront_multipath:
    title: Loss from approximate wavefronts, with overlapping boxes
    set: {scenario: multipath}
  beyond_wavefront_tiled:
    title: Loss from approximate wavefronts, with a 41 cm aperture
    set: {scenario: tiled}
