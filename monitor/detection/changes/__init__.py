"""Find the changes of something that is watched as a whole: a page, a file or a JSON value.

`compare.py` is the way in. `state.py` holds what is remembered, and decides when a change counts.
`thresholds.py` reduces a number to the side of `above` and `below` that it is on.
"""
