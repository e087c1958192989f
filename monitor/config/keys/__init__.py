"""The keys of the config file, and how their values are read.

`models.py` lists every key with a type from `types.py`, and `validation.py` checks a mapping
against a model. The functions that read one value are in `scalars.py`, `http.py` and `urls.py`.
They do without pydantic, so that a command that needs only the database's URL starts quickly.
"""
