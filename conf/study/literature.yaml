title: The usual figures of papers on movable antennas
note: Four antennas serve four users over ten paths, in a region of 3 × 3 wavelengths unless swept.
set:
  scenario: field_response
  scenario.nx: 2
  scenario.nz: 2
  scenario.groups: 2
  scenario.users: 4
  scenario.region_wavelengths: 3
style: ieee
error_bars: paired
math: true
curves:
  Moving: {}
  Antenna selection: {scenario.port_step_wavelengths: 0.5}
  Fixed: {scheme: fd_fixed}
figures:
  literature_region:
    title: Rate against the size of the region
    sweep: {scenario.region_wavelengths: [0.5, 1.5, 2.5, 3.5, 4.5, 6.5]}
    x_label: side of the region, $A/\lambda$
  literature_paths:
    title: Rate against the number of paths
    sweep: {scenario.scatterers: [1, 2, 5, 10, 20]}
    x_label: paths a user, $L$
  literature_ports:
    title: Rate against the step between ports
    sweep: {scenario.port_step_wavelengths: [0.05, 0.1, 0.25, 0.5, 1]}
    x_label: step between ports, $\Delta/\lambda$
    curves:
      Moving between ports: {}
      Antenna selection: {hold: {scenario.port_step_wavelengths: 0.5}}
      Fixed: {scheme: fd_fixed, hold: {scenario.port_step_wavelengths: null}}
      Moving freely: {hold: {scenario.port_step_wavelengths: null}}
  literature_gain_error:
    title: Rate against the error in the paths' gains
    sweep: {scenario.gain_error_db: [-30, -20, -10, -5, 0]}
  literature_direction_error:
    title: Rate against the error in the paths' directions
    sweep: {scenario.direction_error_deg: [0, 2, 5, 10, 20]}
