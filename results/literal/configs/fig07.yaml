title: One-hot messages
origin: paper
caption: >-
  One controller gives a probability to each of the L messages. The fusion network sees how often
  each one arrived.
settings:
  ours: [the drawing]
diagram: onehot
