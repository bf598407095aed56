# The default with a shorter exchange, and fewer rounds of beams and schedule.
tolerance: 3.0e-3
plan:
  opening_steps: 0
  beam_rounds: 2
