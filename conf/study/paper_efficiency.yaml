title: Energy efficiency against average power
note: The baselines have φ = −60 dB.
like: paper_users
sweep: {scenario.p_avg_dbm: [0, 5, 10, 15, 20]}
metric: energy_efficiency_mbit_per_j
legend: below
