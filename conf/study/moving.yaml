title: When does moving pay?
note: Four users under zero forcing, with 4 × 2 antennas in a region of 4 wavelengths at 100 GHz.
set:
  scenario: multiuser
metric: value
style: ieee
error_bars: paired
reference: At rest
figures:
  moving_speed:
    title: The value against the motors' speed, in a block of 0.1 s
    set: {scenario: multiuser, scenario.block_s: 0.1}
    sweep: {scenario.antenna_speed_m_per_s: [0.01, 0.1, 1, 10]}
    x_log: true
    curves:
      Channel known: {scenario.knowledge: channel}
      Users known: {scenario.knowledge: users}
      # Neither moves in a block, so neither pays for it.
      Best fixed array:
        scenario.knowledge: scenario
        hold: &free {scenario.antenna_speed_m_per_s: null}
      At rest: {scheme: fd_fixed, scenario.knowledge: channel, hold: *free}
  moving_block:
    title: The value against the block's length, at 1 m/s
    set: {scenario: multiuser, scenario.antenna_speed_m_per_s: 1}
    sweep: {scenario.block_s: [0.001, 0.01, 0.1, 1]}
    x_log: true
    curves:
      Channel known: {scenario.knowledge: channel}
      Users known: {scenario.knowledge: users}
      Best fixed array:
        scenario.knowledge: scenario
        scenario.antenna_speed_m_per_s: null
        hold: &whole {scenario.block_s: 1}
      At rest: {scheme: fd_fixed, scenario.knowledge: channel, hold: *whole}
  moving_knowledge:
    title: The value against what the layout knows, where moving is free
    sweep:
      scenario.knowledge: [users, paths, estimate, channel]
      scenario.gain_error_db: [null, null, -10, null]
      scenario.direction_error_deg: [0, 0, 3, 0]
    curves:
      Moving: {}
      Best fixed array:
        hold: {scenario.knowledge: scenario, scenario.gain_error_db: null, scenario.direction_error_deg: 0}
      At rest:
        scheme: fd_fixed
        hold: {scenario.knowledge: channel, scenario.gain_error_db: null, scenario.direction_error_deg: 0}
