# @package _global_
# One bit at 8 dB.
snr_db: 8
