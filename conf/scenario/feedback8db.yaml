# @package _global_
# Ours: one bit at 8 dB, with two broadcasts from the fusion centre.
snr_db: 8
feedback: 2
knowledge: model
