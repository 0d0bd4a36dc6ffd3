# @package _global_
# One bit, no noise.
snr_db: null
