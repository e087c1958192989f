"""`monitor demo`: the real daemon against built-in publishers whose true rates are known.

`run.py` starts the `publishers.py` and a daemon process (`daemon_main.py`). It turns the daemon's
metrics into `progress.py`, which one of the `views.py` shows.
"""
