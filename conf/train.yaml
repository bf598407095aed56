# train.py. Its keys and their defaults come from dataclasses; docs/warm-start.md describes them.
defaults:
  - train_schema
  - command
  - scenario: multipath
  - solver: default
  - override hydra/job_logging: stdout
  - _self_

hydra:
  job:
    name: train
  help:
    header: |
      Train a warm start on solved instances, and test it against plain rules. Settings are key=value:

        python train.py scenario=multiuser network=layouts output_dir=net   solve instances, and learn
        python train.py scenario=factory output_dir=net resume=true         go on after an interruption
        python train.py "data=[run1/results.npz,run2/results.npz]"          learn from your own results
        python solve.py scenario=multiuser warm_start=net/warm_start.pt     use the network

      Choices (solver is the teacher, and studies belong to solve.py):

      network: prices, layouts, package.module:Class
      scheme: ${schemes:true}
      data: a results file, a folder of them, a data set's folder, or a list
      device: auto, cpu, cuda, cuda:N
      compile: auto, true, false
    footer: docs/warm-start.md and docs/settings.md describe each key.
