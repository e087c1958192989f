"""Make the targets of a config.

`reader.py` walks the files, and `lists.py` parses those that are not YAML. Each entry's settings
are laid over the defaults (`layers.py`), then checked and turned into a `Target` (`prototypes.py`).
Last, `unique.py` settles repeated URLs and names across all files.
"""
