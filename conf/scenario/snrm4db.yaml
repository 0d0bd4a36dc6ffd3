# @package _global_
# One bit at -4 dB.
snr_db: -4
