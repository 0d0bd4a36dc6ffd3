title: Hard decisions, soft decisions and one shared slot
origin: ours
caption: >-
  One hundred one-bit sensors at 8 dB, with the paper's design trained for each link. Hard and soft
  decisions use 100 slots of an AWGN channel, one for each sensor. The shared slot (mac) uses one
  slot in all, with the same energy from each sensor. It assumes that the sensors transmit in step,
  and that their signals arrive in phase and with equal power.
settings:
  ours: [K = 100, readings at 8 dB, link SNRs from −20 to 5 dB, the posterior mean]
seeds: [0]
train: {k: 100, snr_db: 8}
panels:
  - x: channel.snr_db
    values: [-20, -15, -10, -5, 0, 5]
    series:
      - label: Hard, 100 slots
        method: posterior
        train: {channel: {kind: awgn, snr_db: "{x}", decisions: hard}}
      - label: Soft, 100 slots
        method: posterior
        train: {channel: {kind: awgn, snr_db: "{x}"}}
      - label: Shared, 1 slot
        method: posterior
        train: {channel: {kind: mac, snr_db: "{x}"}}
      - {label: Perfect link, method: posterior}
