# @package _global_
# One bit at 12 dB; three sensors in ten have a noise spike.
snr_db: 12
spike_prob: 0.3
