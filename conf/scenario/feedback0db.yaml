# @package _global_
# Ours: one bit at 0 dB, with two broadcasts from the fusion centre.
snr_db: 0
feedback: 2
knowledge: model
