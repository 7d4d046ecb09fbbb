"""Files in and out: dwell times, raw traces, SBML, saved results and fits, and CSV."""
