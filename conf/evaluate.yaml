# Evaluate a trained design under other conditions.
#
#   distest evaluate run=design snr_db=0 failure_prob=0.2 'eval.sensors=[50,250]' output=table.csv

run: null               # the run folder
output: null            # also write the table to this CSV file
snr_db: same            # null is noiseless; same keeps the run's value, here and below
failure_prob: same
spike_prob: same
flip_prob: same
noise:
  kind: same            # gaussian, laplace, uniform or student_t
  dof: same
fusion: same            # the rule behind the simulated row: posterior or network
eval:
  sensors: same         # K values
  trials: same          # trials of the simulated row
seed: same
device: auto            # auto, cpu, cuda or cuda:N
