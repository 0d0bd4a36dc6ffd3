# @package _global_
# Ours: one bit at 8 dB, groups of sensors with different quantizers.
snr_db: 8
quantizer: table
groups: auto
knowledge: model
