# solve.py. Its keys and their defaults come from dataclasses; docs/settings.md describes them.
defaults:
  - solve_schema
  - command
  - scenario: paper
  - solver: default
  - override hydra/job_logging: stdout
  - _self_

hydra:
  job:
    name: solve
  help:
    header: |
      Solve a full-duplex fluid-antenna wireless-powered network. Settings are key=value:

        python solve.py instances=1000 scenario.p_avg_dbm=10        random users
        python solve.py scenario=factory scheme=fd_fixed            a baseline, with scatterers
        python solve.py solver=paper                                the paper's algorithms
        python solve.py input=examples/site.xlsx output_dir=site    your own users
        python solve.py scenario=hall input=examples/workshop.csv   which sensors will run
        python solve.py study=paper_users                           a figure
        python solve.py --multirun scenario.users=4,8,16            one run for each value

      Choices:

      scheme: ${schemes:}
      input: a table of users or of paths (.csv, .tsv, .txt, .xlsx), or arrays (.npz, .mat)
      stations: a table of places for the station, to be ranked
      find: power, for the least at which every sensor runs
      study: a preset, or the path of a YAML file
      warm_start: pretrained, or the path of a warm_start.pt or of an earlier results.npz
      device: auto, cpu, cuda, cuda:N
      dtype: float64, float32
      compile: auto, true, false
    footer: docs/settings.md describes each key.
