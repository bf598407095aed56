# A shorter plan, with the groups as they are at rest.
roles: none
rounds: 1
tolerance: 3.0e-3
plan:
  exchange_steps: 2
  polish_steps: 4
  beam_rounds: 2
