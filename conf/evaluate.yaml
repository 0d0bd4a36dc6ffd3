# Evaluate a trained design under other conditions, or on another table.
#
#   distest evaluate run=design snr_db=0 failure_prob=0.2 'eval.sensors=[50,250]' output=table.csv
#   distest evaluate run=design data.path=another.csv
#   distest evaluate -m run=sweep failure_prob=0,0.2 output=lost

run: null               # a run folder, or a sweep's
design: null            # the class of a run that was trained with design=FILE.py:NAME; for a sweep, a list of them
output: null            # also write the table to this CSV file; with -m or a sweep, to a folder that compare reads
snr_db: same            # null is noiseless; same keeps the run's value, here and below
failure_prob: same
spike_prob: same
flip_prob: same
channel:                # the sensors stay as they are, and the fusion centre knows its channel
  kind: same            # perfect, awgn, rayleigh or mac
  snr_db: same
  decisions: same       # soft or hard
prior:                  # another for the true values, on the same range; the design and the noise stay as they are
  kind: same            # uniform, gaussian or beta
  mean: same
  std: same
  a: same
  b: same
  correlation: same     # of the true value, from one step to the next
noise:
  kind: same            # gaussian, laplace, uniform or student_t
  dof: same
  scales: same
  correlation: same     # between any two sensors' noise
sensor:                 # for a design that was trained on a function
  kind: same            # FILE.py:NAME runs that function; same uses the stored law, and runs nothing of yours
  args: {}              # other arguments for it, as sensor.args.gain=2
  shared: {}            # or unknown ones, as 'sensor.shared.gain=[0.9,1.1]'
fusion: same            # posterior, network, ml, map or median: the rule behind the simulated row, with a row of its own
eval:
  sensors: same         # K values
  trials: same          # trials of the simulated row
  most_readings: same   # that such a row may draw; giving trials lifts it
data:                   # another table to score on; null reads it as the training table was read
  path: null            # a table, a list of them, or a pattern
  truth: null           # the column or columns of true values
  readings: null        # the readings columns, in the order of the design's sensors
  missing: null         # codes that mean no value
  encoding: null
  decimal: null         # point or comma
  sheet: null           # of a workbook; null finds the sheet that has the columns
  join: null            # the time column, or a list of its names; row joins by row number
  every: null           # the width of the time bins, as 1h or 1s
  hold: null            # each value holds until the next, as in a log that is written on change
  sensor: null          # the column, or a list of them, that says which sensor a row is from; none if no column does
  dates: null           # dmy, mdy or ymd; null detects it
  zone: null            # of times that give none, as UTC, +01:00 or Europe/Zurich; or a list, with one for each file
  time_unit: null       # s, ms, us or ns: of times that are numbers; null detects it, or asks
  angles: null          # the sensors whose readings are averaged as angles; null detects them
seed: same
device: auto            # auto, cpu, cuda or cuda:N
