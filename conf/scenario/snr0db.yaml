# @package _global_
# One bit at 0 dB.
snr_db: 0
