# @package _global_
# Ours: one bit at 0 dB, groups of sensors with different quantizers.
snr_db: 0
quantizer: table
groups: auto
knowledge: model
