"""What an instrument records of a Markov chain: dwell times, photons, counts per frame, or an analogue signal.

A kind of observation is one file here, and one entry in ``kinds.py``. The file holds a ``Record``, which gives the
likelihood, and an ``Observation``, which ties that to the user's network. ``counts.py`` is a short example.
"""
