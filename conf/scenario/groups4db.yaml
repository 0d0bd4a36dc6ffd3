# @package _global_
# Ours: one bit at 4 dB, groups of sensors with different quantizers.
snr_db: 4
quantizer: table
groups: auto
knowledge: model
