# @package _global_
# Ours: 16 one-bit sensors at 10 dB, tracking a Gaussian value that moves.
snr_db: 10
k_s: 16
k_f: 16
knowledge: model
prior: {kind: gaussian, low: -5.0, high: 5.0, std: 1.0, correlation: 0.99}
