# @package _global_
# Two one-hot bits, no noise.
scheme: onehot
