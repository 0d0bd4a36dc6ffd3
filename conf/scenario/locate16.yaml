# @package _global_
# Ours: locate a source in a square with 16 one-bit sensors of its strength, in 2 dB of noise.
sensor:
  kind: path_loss
  args: {noise_db: 2}
prior:
  low: [-1, -1]
  high: [1, 1]
k_s: 16
groups: auto
