"""Go on from the memories that the first release wrote, without missing or repeating an item.

`old_memories.py` reads that release's lists. `old_readings.py` reads today's document in that
release's way, because an old memory holds hashes of what was read then. The rest of detection
calls in here only until a target's memory has been replaced by a current one.
"""
