title: One-hot MSE against total bits
origin: paper
caption: The designs of Figure 16. The PCRLB is for one-bit sensors that send as many
  bits in all.
settings:
  paper:
  - K_F = 50
  ours:
  - 10 to 400 bits
  - the K_S of Figure 16
panels:
- x: total_bits
  values:
  - 10
  - 20
  - 50
  - 100
  - 200
  - 400
  series:
  - label: $K_S$ = {k_s}
    each:
      k_s:
      - 1
      - 2
      - 5
      - 10
      - 25
      - 50
    train:
      scheme: onehot
      k_s: '{k_s}'
  - label: Binary PCRLB
    method: pcrlb
train:
  recipe: paper
seeds:
- 0
