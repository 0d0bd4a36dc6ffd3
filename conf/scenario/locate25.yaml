# @package _global_
# Ours: locate a source in a square with 25 one-bit sensors of its strength, in 1 dB of noise.
sensor:
  kind: path_loss
  args: {noise_db: 1}
prior:
  low: [-1, -1]
  high: [1, 1]
k_s: 25
groups: auto
