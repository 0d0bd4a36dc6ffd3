title: The 2-bit one-hot controller for several K_S
origin: paper
caption: The probability of each message, for the first seed. Messages are numbered
  from left to right.
settings:
  paper:
  - the six values of K_S
train:
  scheme: onehot
  recipe: paper
columns: 3
panels:
- y: controller
  title: $K_S$ = {k_s}
  each:
    k_s:
    - 1
    - 2
    - 5
    - 10
    - 25
    - 50
  series:
  - label: Learned
    train:
      k_s: '{k_s}'
seeds:
- 0
