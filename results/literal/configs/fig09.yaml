title: MSE against K for several K_S
origin: paper
caption: The designs of Figure 8, each used with more and fewer sensors than it was
  trained for.
settings:
  paper:
  - K_S = 10, 100 and 250
  - K_F = 250
  ours:
  - K_S = 25 and 50
  - K from 10 to 1,000
panels:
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
  - label: PCRLB
    method: pcrlb
train:
  recipe: paper
seeds:
- 0
