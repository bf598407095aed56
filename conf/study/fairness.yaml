title: What each objective gives and costs
set: {scenario: multipath}
style: ieee
error_bars: paired
curves:
  Moving: {scheme: fd_fans}
  Fixed: {scheme: fd_fixed}
figures:
  fairness_sum_rate: &objectives
    title: Sum rate under each objective
    note: Only least_power has a required rate, of 100 kbit/s a user.
    metric: sum_rate_mbps
    sweep:
      scenario.objective: [least_power, efficiency, wsr, proportional, max_min]
      scenario.required_rate_bps: [1e5, 0, 0, 0, 0]
    x: [least power, efficiency, sum rate, proportional, max-min]
  fairness_weakest_rate:
    <<: *objectives
    title: The weakest user's rate under each objective
    metric: min_rate_bps
  fairness_least_power:
    title: Least power against the required rate
    note: The peak power is 23 dBm throughout.
    metric: value
    set: {scenario.objective: least_power}
    sweep: {scenario.required_rate_bps: [2e4, 5e4, 1e5, 2e5, 4e5]}
    x: [20, 50, 100, 200, 400]
    x_label: required rate (kbit/s)
    x_log: true
