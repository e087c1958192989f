"""Find the new entries of a list: a feed, the rows of some JSON, or the `items` of a page.

`compare.py` is the way in. It asks `identity/` which entries are unseen, and `items.py` turns those
into items. Each of the other modules serves the config key that it is named after.
"""
