# @package _global_
# Ours: one design and one fusion rule for 0 to 16 dB.
quantizer: table
groups: auto
knowledge: model
robust:
  snr_db: [0, 16]
