"""Turn a feed into entries.

`json_feed` reads JSON Feed. `xml_feed` reads RSS, Atom and RDF: it tries the fast `lxml_reader`,
and leaves the rest to feedparser. Both must give the same entries, so they share `fields`.
"""
