# @package _global_
# Laplace noise at three SNRs, two jobs at a time.
defaults:
  - override /hydra/launcher: pair

noise: {kind: laplace}

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      snr_db: 0,4,8
