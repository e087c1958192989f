"""Write configs, for the commands that do so.

`starter.py` is the text of a new file. `add.py` adds a target to a file, and `splice.py` finds
where in the text it goes. `convert.py` turns lists of feeds into YAML, and targets into OPML.
"""
