# @package _global_
# One bit, no noise; three sensors in ten fail.
failure_prob: 0.3
