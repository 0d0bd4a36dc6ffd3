# @package _global_
# Ours: one bit at 16 dB, with two broadcasts from the fusion centre.
snr_db: 16
feedback: 2
knowledge: model
