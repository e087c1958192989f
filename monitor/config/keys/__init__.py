"""The keys of the config file, and how their values are read.

`models.py` lists every key with a type from `types.py`. Each type names a function that reads one
value: those are in `scalars.py`, `http.py`, `urls.py` and `bodies.py`, and need no pydantic.
`validation.py` checks a mapping against a model, and words the errors.
"""
