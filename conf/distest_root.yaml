# What Hydra composes presets and launchers onto. Its name must not be one that a user's
# --config-dir holds too, since that folder is searched first.
# Hydra is kept from changing directory and from leaving logs or folders of its own.
defaults:
  - _self_
  - distest_launcher
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

hydra:
  output_subdir: null
  job:
    name: distest
    chdir: false
  run:
    dir: ""
  sweep:
    dir: ""
