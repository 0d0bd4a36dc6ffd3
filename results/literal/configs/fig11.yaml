title: Network size
origin: paper
caption: Designs with (layers, controller width, fusion width) as in the legend. They
  all but coincide in (a) and (b), so (c) and (d) show how far each is from the usual
  size, as claim 5 asks.
settings:
  paper:
  - (3, 10, 15) and (3, 20, 30)
  ours:
  - (4, 20, 30) and (5, 40, 60)
  - K from 10 to 1,000
columns: 2
panels:
- y: controller
  series:
  - label: (3, 10, 15)
    train:
      network:
        controller_width: 10
        fusion_width: 15
  - label: (3, 20, 30)
  - label: (4, 20, 30)
    train:
      network:
        layers: 4
  - label: (5, 40, 60)
    train:
      network:
        layers: 5
        controller_width: 40
        fusion_width: 60
- x: sensors
  values:
  - 10
  - 20
  - 50
  - 100
  - 250
  - 500
  - 1000
  series:
  - label: (3, 10, 15)
    train:
      network:
        controller_width: 10
        fusion_width: 15
  - label: (3, 20, 30)
  - label: (4, 20, 30)
    train:
      network:
        layers: 4
  - label: (5, 40, 60)
    train:
      network:
        layers: 5
        controller_width: 40
        fusion_width: 60
  - label: PCRLB
    method: pcrlb
- y: controller
  relative_to: (3, 20, 30)
  series:
  - label: (3, 10, 15)
    train:
      network:
        controller_width: 10
        fusion_width: 15
  - label: (3, 20, 30)
  - label: (4, 20, 30)
    train:
      network:
        layers: 4
  - label: (5, 40, 60)
    train:
      network:
        layers: 5
        controller_width: 40
        fusion_width: 60
- values:
  - 10
  - 20
  - 50
  - 100
  - 250
  - 500
  - 1000
  relative_to: (3, 20, 30)
  series:
  - label: (3, 10, 15)
    train:
      network:
        controller_width: 10
        fusion_width: 15
  - label: (3, 20, 30)
  - label: (4, 20, 30)
    train:
      network:
        layers: 4
  - label: (5, 40, 60)
    train:
      network:
        layers: 5
        controller_width: 40
        fusion_width: 60
train:
  recipe: paper
seeds:
- 0
