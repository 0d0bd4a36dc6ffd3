title: Identical against different quantizers
origin: ours
caption: >-
  The test of claim 13: a few noiseless one-bit sensors, with the best identical quantizers that the
  search finds, and with a quantizer for each sensor. The second is a Gray code, and lies on the
  floor.
settings:
  ours: [both laws known, a twentieth of the usual search effort]
train: {knowledge: model, quantizer: table, effort: 0.05}
panels:
  - x: sensors
    values: [2, 3, 4]
    series:
      - {label: Identical, method: bound, train: {k_s: "{x}"}}
      - {label: Different, method: posterior, train: {k_s: "{x}", groups: "{x}"}}
      - {label: PCRLB, method: pcrlb}
      - {label: Floor, method: floor}
