"""Turn a feed into entries.

`json_feed` reads JSON Feed. `xml_feed` reads RSS, Atom and RDF: it tries `lxml_reader`, which is
fast but takes only what it is sure of, and leaves the rest to `feedparser_reader`. Both must give
the same entries, so they share the rules in `fields`.
"""
