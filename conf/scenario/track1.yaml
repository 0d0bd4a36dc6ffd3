# @package _global_
# Ours: 1 one-bit sensor at 10 dB, tracking a Gaussian value that moves.
snr_db: 10
k_s: 1
k_f: 1
knowledge: model
prior: {kind: gaussian, low: -5.0, high: 5.0, std: 1.0, correlation: 0.99}
