title: The two networks
origin: paper
caption: >-
  The layers of the controller and of the fusion network, with the sizes in the training config.
settings:
  ours: [the drawing]
diagram: networks
