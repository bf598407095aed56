# What could be built: a 915 MHz panel and battery-free sensors. docs/planning.md has the sources.
beam: steered
harvester: threshold
objective: max_min
frequency_hz: 915000000
reference_loss_db: free_space
antenna_gain_db: 2
nx: 4
nz: 4
box_side_m: 0.3
p_avg_dbm: 24
eirp_limit_dbm: 36
standby_power_w: 2.0e-7
serve_most: true
sensitivity_dbm: -11.5
harvester_efficiency: 0.5
conversion_efficiency: 0.1
si_residual_db: -33
distance_m: [2, 6]
azimuth_deg: [30, 150]
zenith_deg: [80, 120]
scatterers: 3
rician_k_db: 6
