"""Does the enzyme have memory? ``order`` decides, ``assessment`` adds the models, and ``wording`` explains both."""
