# @package _global_
# Ours: one bit at 16 dB, groups of sensors with different quantizers.
snr_db: 16
quantizer: table
groups: auto
knowledge: model
