"""Does the enzyme have memory? ``order`` decides, ``assessment`` adds the models, and ``wording`` explains both.

For raw traces, ``allowances`` finds the flaws of the recording, ``stays`` the dwells, ``raw`` the outcome, and
``raw_wording`` the words.
"""
