# Turn a table of readings into the messages that the sensors would send.
#
#   distest encode run=design input=today.csv output=bits.csv 'keep=[time]'

run: null               # the run folder
design: null            # the class of a run that was trained with design=FILE.py:NAME
input: null             # a table, a list of them, or a pattern such as 'today/*.csv'
output: null            # the CSV or TSV file to write
keep: null              # other columns to carry over as text, as [time,site]
seed: null              # of the dither; null is 0. With privacy, a seed also fixes the flips, so give one only in tests
data:                   # null reads the table as the run's training table was read
  readings: null        # the sensors' columns; null is the run's, or else all that are not kept
  missing: null         # codes that mean no value, as [-200,ERR]
  encoding: null        # null detects it
  decimal: null         # point or comma; null detects it
  sheet: null           # of a workbook; null finds the sheet that has the columns
  join: null            # the time column, or a list of its names; row joins by row number
  every: null           # the width of the time bins, as 1h or 1s
  hold: null            # each value holds until the next, as in a log that is written on change
  sensor: null          # the column, or a list of them, that says which sensor a row is from; none if no column does
  dates: null           # dmy, mdy or ymd; null detects it
  zone: null            # of times that give none, as UTC, +01:00 or Europe/Zurich; or a list, with one for each file
  time_unit: null       # s, ms, us or ns: of times that are numbers; null detects it, or asks
  angles: null          # the sensors whose readings are averaged as angles; null detects them
