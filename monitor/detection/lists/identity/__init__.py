"""Decide which entries of a list are new, although publishers edit them and change their ids.

No single part of an entry can be relied on. Ids are missing, shared, reused or all replaced at
once; links carry tokens; titles and dates are corrected. So the memory keeps a hash of each part,
and an entry is new only if no rule matches it with a remembered item.

The words used here:

- An *entry* is what a document lists now. Its *parts* are its id, link, title, date and detail.
- An *item* is an entry that is remembered. It has a *serial* number, and keeps its last few
  *versions*, one for each form in which it was seen.
- A *key* is a choice of parts, such as "link title date".
- An entry *claims* the item that it is matched with.

`identify.py` takes a document through these steps. Each gets the entries that are still left.

1. An entry that is exactly as it once was claims its item. Usually this leaves only the new ones.
2. `matcher.py` tries the rules in `rules.py`, strongest first. `reuse.py` can veto a match, when
   an old id or link has been given to new content.
3. Special rules match an entry whose link changes at every request, or is shared on a page.
4. `archive.py` looks among the items that left the list long ago.
5. What is left is new, and `seen.py` adds it to the memory.
"""
