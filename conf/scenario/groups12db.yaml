# @package _global_
# Ours: one bit at 12 dB, groups of sensors with different quantizers.
snr_db: 12
quantizer: table
groups: auto
knowledge: model
