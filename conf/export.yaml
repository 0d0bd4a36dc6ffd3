# Write a design as dependency-free C99.
#
#   distest export run=design output=firmware

run: null               # the run folder
output: null            # a new folder for the C files
