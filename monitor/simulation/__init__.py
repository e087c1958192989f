"""Say what a schedule would give, without probing anything.

`monitor simulate` runs the daemon's own scheduler in virtual time (`simulator`), on rates or a
trace from a file (`inputs`), and can draw the result (`plot`). `monitor plan` computes its answer
from the steady-state model (`planning`). Both can start from a daemon's database (`stored`).
`advice` warns of a config that would waste requests.
"""
