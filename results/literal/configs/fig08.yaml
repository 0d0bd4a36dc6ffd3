title: The controller for several K_S
origin: paper
caption: The learned G(x), turned so that it rises, beside the sine that SQMLF uses.
  Panel (b) shows the gap between them, which is what claim 2 is about.
settings:
  paper:
  - K_S = 10, 100 and 250
  ours:
  - K_S = 25 and 50
columns: 2
panels:
- y: controller
  series:
  - label: $K_S$ = {k_s}
    each:
      k_s:
      - 10
      - 25
      - 50
      - 100
      - 250
    train:
      k_s: '{k_s}'
  - label: Sine
    method: sine
- y: controller
  relative_to: Sine
  ylabel: $G(x)$ minus the sine
  series:
  - label: $K_S$ = {k_s}
    each:
      k_s:
      - 10
      - 25
      - 50
      - 100
      - 250
    train:
      k_s: '{k_s}'
  - label: Sine
    method: sine
train:
  recipe: paper
seeds:
- 0
