"""Models of a rate constant c, one file each.

``base.py`` has the class that a model extends, and ``code.py`` says what it gives the engine. ``static.py`` and
``random_jumps.py`` are the shortest examples.
"""
