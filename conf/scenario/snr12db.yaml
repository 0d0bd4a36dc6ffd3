# @package _global_
# One bit at 12 dB.
snr_db: 12
