title: Locating a source
origin: ours
caption: >-
  One-bit sensors on a square grid read the strength of a source in the square from −1 to 1, with
  Gaussian noise. The MSE adds both coordinates. Several edges draw several rings round a sensor,
  which pays once there are sensors enough, and noise little enough, to tell the rings apart.
settings:
  ours: [sensor=path_loss with an exponent of 2 and a height of 0.1, one seed]
seeds: [0]
train:
  sensor: path_loss
  prior: {low: [-1, -1], high: [1, 1]}
  groups: auto
  k_s: "{k}"
columns: 2
panels:
  - title: Noise of {noise} dB
    each: {noise: [2, 1]}
    values: [9, 16, 25]
    series:
      - {label: "Ours: edges", method: posterior, train: {sensor.args.noise_db: "{noise}"}}
      - {label: Best common threshold, method: threshold, train: {sensor.args.noise_db: "{noise}"}}
