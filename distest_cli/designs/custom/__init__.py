"""A design that a user writes: any class with ``encode`` and ``estimate``, or with the two ends."""
