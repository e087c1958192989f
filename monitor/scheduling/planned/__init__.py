"""`paced` with a price or a promise: plan each target's next probes, and otherwise leave it alone.

`history` records when a target's items appeared, and learns which patterns predict them.
`forecast` turns that into the items expected at any future time. `lookahead` finds the probes that
cost least on a forecast. `policy` keeps those plans up to date, and follows them.
"""
