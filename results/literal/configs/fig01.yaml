title: The system
origin: paper
caption: >-
  Each of K sensors reads the true value through its own noise and sends a short message. The
  fusion centre estimates the value from the messages. Blue blocks hold what is learned.
settings:
  ours: [the drawing]
diagram: system
