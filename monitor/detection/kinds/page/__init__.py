"""Kind `page`. `reader.py` reads a document as `text`, as a list of `items`, or as a file."""
