# Turn a table of readings into the messages that the sensors would send.
#
#   distest encode run=design input=today.csv output=bits.csv 'keep=[time]'

run: null               # the run folder
input: null             # a CSV, TSV or xlsx table, one column a sensor
output: null            # the CSV or TSV file to write
keep: null              # other columns to carry over as text, as [time,site]
seed: 0                 # of the dither
data:
  readings: null        # the sensors' columns; null is the run's, or else all that are not kept
  missing: null         # codes that mean no value, as [-200,ERR]; null is the run's
  encoding: null        # null detects it
  decimal: null         # point or comma; null detects it
  sheet: null           # xlsx; null finds the sheet that has the columns
