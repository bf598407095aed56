title: Convergence of the alternation
note: Round 0 has the antennas at rest, with time and power already allocated.
like: paper_algorithm_2
metric: history_gain
