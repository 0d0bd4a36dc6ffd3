# @package _global_
# Ours: two parallel bits on a winding curve, no noise.
scheme: parallel
quantizer: table
knowledge: model
