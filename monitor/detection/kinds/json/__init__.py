"""Kind `json`. `reader.py` selects from the document, and reads that as `rows` or as a `value`."""
