# Check a results folder's hashes and verdicts, and recompute its tables; or compare two folders.
#
#   distest verify results=results/reference quick=true
#   distest verify results=results/v001 'only=[fig10]'
#   distest verify results=results/v002 against=results/v001

results: null           # the results folder; null is the newest under results/
against: null           # a second folder: report which numbers moved, and recompute nothing
only: null              # figure names; null is all that the folder holds
sensor: null            # the functions that recomputing may run, as [my_sensors.py:read]
design: null            # the classes that recomputing may run, as [mine.py:Threshold]
quick: false            # check only the hashes and the verdicts
tolerance: null         # a limit on every seed's number: relative for an MSE or a loss, absolute for a probability; null allows each point's median 0.1
device: auto            # auto, cpu, cuda or cuda:N
