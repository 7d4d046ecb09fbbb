"""One writer per method. Each turns a plan into the source of a function ``advance``.

Start with ``direct.py``. A writer holds its loop as templates, in which ``{name}`` marks a part that depends on the
network. ``rf.loop_source`` shows the result.
"""
