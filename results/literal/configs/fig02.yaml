title: The dithered one-bit quantizer
origin: paper
caption: >-
  The controller turns a reading into a probability. Comparing it with a uniform dither sends a 1
  with exactly that probability.
settings:
  ours: [the drawing]
diagram: quantizer
