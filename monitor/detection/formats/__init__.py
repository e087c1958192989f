"""Parsers for what targets send. They know nothing of a target's kind or of its memory.

`decoding` turns a body into UTF-8, which `xmltext`, `htmltext` and `jsontext` parse. `selection`,
`jsonpath` and `patterns` pick out the parts that a target asks for. `dates`, `numbers` and `urls`
read single values, and `pdf` extracts the text of a PDF.
"""
