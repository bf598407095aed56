title: What a real beam and a real harvester change
style: ieee
error_bars: paired
figures:
  realistic_beams:
    title: What the choice of beam changes
    note: The paper's system, with line of sight and a linear harvester.
    sweep: {scenario.beam: [ideal, isotropic, steered]}
    metric: sum_rate_mbps
    curves: &designs
      Moving: {scheme: fd_fans}
      Moving, far-field design: {scheme: far_field}
      Fixed: {scheme: fd_fixed}
  realistic_far_field:
    title: The loss from a far-field design and from standing still
    sweep: {scenario.beam: [ideal, isotropic, steered]}
    metric: sum_rate_mbps
    subtract: true
    curves: *designs
  realistic_harvesters:
    title: Gain from moving under each beam and harvester
    note: The hall, for the sum rate, which a user who never wakes does not bring to 0.
    set:
      scenario: hall
      scenario.objective: wsr
      scenario.serve_most: false
      scenario.standby_power_w: 0
    sweep: {scenario.harvester: [linear, logistic, threshold]}
    metric: gain_over_rest
    error_bars: plain
    curves:
      steered: {scenario.beam: steered}
      isotropic: {scenario.beam: isotropic}
      ideal: {scenario.beam: ideal}
