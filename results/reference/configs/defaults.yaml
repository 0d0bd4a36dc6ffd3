# Train a design, evaluate it and write a run folder.
#
#   distest train +scenario=snr4db
#   distest train -m snr_db=-4,0,4,8,12,16
#   distest train design=mine.py:Mine snr_db=4 k=100

# The paper's problem
scheme: null            # binary, parallel or onehot; null is binary, or onehot for more than 1 bit
bits: null              # bits a sensor; null is 1 for binary, 8 with send_rate, else 2
snr_db: null            # prior variance over noise variance, in dB; null is noiseless
k: null                 # the number of sensors: sets k_s and k_f together; null is 250 (50 for multi-bit)
total_bits: null        # sets k to this over bits, rounded down, to compare at a fixed budget
k_s: null               # sensors assumed for the controller alone; null is k
k_f: null               # sensors assumed for fusion, and for the printed errors; null is k
failure_prob: 0.0       # at evaluation: chance that a sensor sends nothing
spike_prob: 0.0         # at evaluation: chance that a sensor's noise power is 4 times higher
knowledge: samples      # samples (D1), noise (D2) or model (both laws known)
prior:
  kind: uniform         # uniform, gaussian or beta; prior=NAME is short for this
  low: -1.0             # the range of the true value; lists of up to 3 make it a vector
  high: 1.0
  mean: null            # gaussian, cut to the range; null is the centre
  std: null             # gaussian; null is a sixth of the range
  a: 2.0                # beta shapes
  b: 2.0
  correlation: 0.0      # the true value moves, with this correlation from one step to the next
  period: null          # the true value is an angle with this period, and errors go the short way round
noise:
  kind: gaussian        # gaussian, laplace, uniform or student_t; noise=NAME is short for this
  dof: 4.0              # student_t degrees of freedom, above 2
  scales: [1.0]         # sensor i's noise is scales[i mod n] times as wide as snr_db makes it
  correlation: 0.0      # between any two sensors' noise: the share of its power that they have in common

# The paper's training
recipe: fast            # fast, or paper for the literal minibatch recipe
schedule: sequential    # sequential or alternating
network:
  layers: 3             # linear layers in each network
  controller_width: 20
  fusion_width: 30
samples: 50000          # training samples of the true value
readings_per_sample: 100  # Q, for knowledge=samples
steps: 300              # recipe=fast: the most optimiser steps for each network
restarts: 3             # recipe=fast: starts tried for the controller
epochs: 500             # recipe=paper: epochs for each network
batch_size: 500         # recipe=paper
learning_rate: 0.001    # recipe=paper
rounds: 10              # schedule=alternating

# Scoring and running
fusion: posterior       # the deployed rule: posterior (its mean), network, ml, map or median
flip_prob: 0.0          # at evaluation: chance that a transmitted bit flips
eval:
  sensors: null         # K values in metrics.csv; null is 10 to 1000 and k_f, or only k_f for a location
  trials: null          # trials of the simulated row; 0 leaves it out; null is 10000
  most_readings: null   # that such a row may draw, with fewer trials if need be; null is 2e8 unless trials is given
seed: 0
device: auto            # auto, cpu, cuda or cuda:N
threads: 1              # CPU threads a job
out: null               # the run folder; in a sweep, the folder that holds them

# The radio channel, in training and in scoring
channel:
  kind: null            # perfect, awgn, rayleigh, or mac for one slot that all share; null is perfect; channel=NAME is short for this
  snr_db: null          # E_b / N_0 of each sensor, in dB
  decisions: soft       # soft keeps each bit's log-likelihood ratio, and hard only its sign

# Other designs and sensors
design:
  kind: auto            # auto, or your own class as FILE.py:NAME or package.module:NAME; design=NAME is short for this
  args: {}              # keyword arguments for its constructor, as design.args.width=20
sensor:
  kind: additive        # additive, path_loss, FILE.py:NAME or package.module:NAME; sensor=NAME is short for this
  args: {}              # keyword arguments for that function, as sensor.args.gain=2
  shared: {}            # up to two that are unknown, and the same for all sensors, as 'sensor.shared.gain=[0.9,1.1]'
quantizer: null         # network, table or FILE.csv; null is network, or table with groups, feedback, data or a vector
groups: null            # groups of sensors with their own quantizer: a number or auto; null is 1, or auto with feedback or a value that moves
effort: 1.0             # quantizer=table: scales the search's starts and steps
feedback: 0             # broadcasts from the fusion centre, each followed by another round of sensors
robust:                 # what training is told to expect
  snr_db: null          # [low,high]: one design and one fusion rule for the whole range
  sensors: null         # [low,high]: replaces k_s
  failure_prob: 0.0
  spike_prob: 0.0
  flip_prob: 0.0
privacy: null           # epsilon: each sensor flips its own bits by randomised response, for local differential privacy
memory: null            # none, fusion, sensors or auto: which ends remember; null is none, or auto if the value moves
send_rate: null         # the share of steps at which a sensor may transmit, as 0.125; it then sends its value when that has changed
send_gap: 1             # with send_rate, the fewest steps from one packet of a sensor to its next

# Training from a table of measurements
data:
  path: null            # a table, a list of them, or a pattern such as 'logs/*.csv'
  truth: null           # the column of true values, or up to 6 as [x,y]
  period: null          # the truth is an angle with this period; for a vector, as [0,0,360]
  weights: null         # a vector's components: what each one's squared error is multiplied by
  readings: null        # the readings columns, as [a,b,c] or 'rssi_*'; STEM/NAME picks one file's
  use: null             # only these of the sensors found, in this order
  missing: null         # codes that mean no value, as [-200,ERR]; real:130 says that 130 is no code
  encoding: null        # null detects Unicode and cp1252
  decimal: null         # point or comma; null detects it
  sheet: null           # of a workbook; null finds the sheet that has the columns
  join: null            # the time column, or a list of its names; row joins by row number
  every: null           # the width of the time bins, as 1h or 1s; null is the coarsest file's step
  hold: null            # true if a value holds until the next, false if a gap is a lost message; asked for if there are many
  sensor: null          # the column, or a list of them, that says which sensor a row is from; none if no column does
  dates: null           # dmy, mdy or ymd; null detects it
  zone: null            # of times that give none, as UTC, +01:00 or Europe/Zurich; or a list, with one for each file
  time_unit: null       # s, ms, us or ns: of times that are numbers; null detects it, or asks
  angles: null          # the sensors whose readings are averaged as angles; null detects them
