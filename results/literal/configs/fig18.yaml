title: One-hot against parallel
origin: paper
caption: Both 2-bit schemes, beside the PCRLB of one-bit sensors that send as many
  bits in all.
settings:
  paper:
  - K_S = K_F = 50
  ours:
  - 10 to 400 bits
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
  - label: Parallel
    each:
      scheme:
      - parallel
    train:
      scheme: '{scheme}'
  - label: One-hot
    each:
      scheme:
      - onehot
    train:
      scheme: '{scheme}'
  - label: Binary PCRLB
    method: pcrlb
train:
  recipe: paper
seeds:
- 0
