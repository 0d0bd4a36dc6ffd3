# @package _global_
# Ours: one bit at 4 dB, with two broadcasts from the fusion centre.
snr_db: 4
feedback: 2
knowledge: model
