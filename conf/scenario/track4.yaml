# @package _global_
# Ours: 4 one-bit sensors at 16 dB, tracking a Gaussian value that moves.
snr_db: 16
k_s: 4
k_f: 4
knowledge: model
prior: {kind: gaussian, low: -5.0, high: 5.0, std: 1.0, correlation: 0.99}
