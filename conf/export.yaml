# Write a design as dependency-free C99.
#
#   distest export run=design output=firmware

run: null               # the run folder
output: null            # a new folder for the C files
fusion: null            # posterior, the only rule in C; null is the run's own, and any other is refused
