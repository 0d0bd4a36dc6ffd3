# @package _global_
# One bit at 16 dB.
snr_db: 16
