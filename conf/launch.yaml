# How the jobs of a sweep, or of `distest figures`, are started.
# Hydra is kept from changing directory and from leaving logs or folders of its own.
defaults:
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

job: 0

hydra:
  output_subdir: null
  job:
    name: distest
    chdir: false
  sweep:
    subdir: ${job}
