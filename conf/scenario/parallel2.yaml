# @package _global_
# Two parallel bits, no noise.
scheme: parallel
