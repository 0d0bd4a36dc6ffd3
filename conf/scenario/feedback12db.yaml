# @package _global_
# Ours: one bit at 12 dB, with two broadcasts from the fusion centre.
snr_db: 12
feedback: 2
knowledge: model
