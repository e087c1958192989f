"""Make the targets of a config.

`includes.py` walks the files, and `lists.py` parses those that are not YAML. For each entry,
`reader.py` lays its settings over the defaults (`layers.py`), and has them checked and turned into
a `Target` (`prototypes.py`). Last, `unique.py` settles repeated URLs and names across all files.
"""
