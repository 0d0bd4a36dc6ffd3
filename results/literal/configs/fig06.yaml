title: Parallel bits
origin: paper
caption: >-
  M one-bit quantizers share one reading, each with its own dither. The fusion network sees the
  mean of each bit.
settings:
  ours: [the drawing]
diagram: parallel
