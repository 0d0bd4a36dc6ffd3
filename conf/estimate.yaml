# Turn a table of messages into estimates.
#
#   distest estimate run=design input=bits.csv output=estimates.csv 'keep=[time]'

run: null               # the run folder
design: null            # the class of a run that was trained with design=FILE.py:NAME
input: null             # a table of messages, as encode writes it; an empty cell is a lost message
output: null            # the CSV or TSV file to write
keep: null              # other columns to carry over as text, as [time,site]
fusion: null            # posterior (its mean), network, ml, map or median; null is the run's
details: false          # true adds each sensor's decoded reading, and whether it is suspected of a fault
data:
  readings: null        # the sensors' columns; null is the run's, or else all that are not kept
  missing: null         # codes that mean no message, as [-1]
  encoding: null        # null detects it
  decimal: null         # point or comma; null detects it
  sheet: null           # of a workbook; null finds the sheet that has the columns
  sensor: null          # none, if a log's topics or list items do not name sensors
