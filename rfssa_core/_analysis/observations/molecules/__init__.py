"""Recordings of real molecules: they bleach and blink, they differ, and the camera averages over its frame.

``signal`` and ``counts`` are the two kinds of observation, and ``base`` holds what they share. They are built from:

    blur            how a frame's time is shared among the levels
    photophysics    the conditions of the dyes
    frame_chain     both of those with the scheme, as one sparse chain from frame to frame
    emission        what a frame looks like, given a trace's own gain and offset
    batches         the passes over the traces
    record          the likelihood, with each trace's gain and offset integrated out
    survey          a first look at the traces, from which the search starts
"""
