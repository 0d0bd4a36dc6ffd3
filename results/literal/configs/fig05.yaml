title: Sequential against alternating training
origin: paper
caption: Each network's loss over its own epochs, under the paper's minibatch recipe.
  Alternating training minimises the fusion loss in each network in turn; panel (a)
  shows the controller's own loss all the same, so that the two schedules can be compared.
settings:
  paper:
  - Adam at 0.001
  - 500 epochs
  - 10 rounds when alternating
  ours:
  - batches of 500
  - 5,000 samples in place of 50,000, for time
  - 500 epochs for each network under both schedules
train:
  recipe: paper
  samples: 5000
panels:
- y: controller_loss
  xlabel: Epoch of the controller
  series:
  - label: '{schedule}'
    each:
      schedule:
      - alternating
      - sequential
    train:
      schedule: '{schedule}'
- y: fusion_loss
  xlabel: Epoch of the fusion network
  series:
  - label: '{schedule}'
    each:
      schedule:
      - alternating
      - sequential
    train:
      schedule: '{schedule}'
seeds:
- 0
