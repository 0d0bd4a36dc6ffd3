# List the presets, the figures, and the folders under results/.
#
#   distest list
