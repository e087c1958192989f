"""Make the targets of a config.

`reader.py` walks the files, and `lists.py` parses those that are not YAML. Each entry's settings
are laid over those of its group and the defaults (`defaults.py`, `layers.py`), then checked and
turned into a `Target` (`prototypes.py`). Last, `unique.py` settles repeated URLs and names.
"""
