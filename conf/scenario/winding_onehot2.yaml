# @package _global_
# Ours: two one-hot bits on a winding curve, no noise.
scheme: onehot
quantizer: table
knowledge: model
