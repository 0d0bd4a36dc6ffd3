title: Mean fusion
origin: paper
caption: >-
  The fusion network sees only the mean of the bits, so one network serves any number of sensors.
settings:
  ours: [the drawing]
diagram: fusion
