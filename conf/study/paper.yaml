# Every plot of the paper. Each also runs alone, as in study=paper_users.
title: The paper's figures
include:
  - paper_algorithm_2
  - paper_alternation
  - paper_csi
  - paper_si
  - paper_users
  - paper_papr
  - paper_efficiency
  - paper_fairness
  - paper_differences
  - paper_complexity
