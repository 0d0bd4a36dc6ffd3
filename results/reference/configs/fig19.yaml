title: MSE against SNR, with groups
origin: ours
caption: >-
  250 one-bit sensors, each design trained at the SNR where it is tested. Giving groups of sensors
  different quantizers follows the floor down, where identical quantizers level off.
settings:
  ours: [both laws known to both designs, groups=auto]
train: {knowledge: model}
panels:
  - x: snr_db
    values: [-4, 0, 4, 8, 12, 16]
    series:
      - {label: Paper's design, train: {snr_db: "{x}"}}
      - {label: "Ours: groups", method: posterior, train: {snr_db: "{x}", groups: auto}}
      - {label: SQMLF, method: sqmlf}
      - {label: "Sine, best fusion", method: sine}
      - {label: "Threshold, best fusion", method: threshold}
      - {label: PCRLB, method: pcrlb}
      - {label: Unquantized limit, method: unquantized}
      - {label: Floor, method: floor}
