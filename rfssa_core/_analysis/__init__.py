"""What is learnt from waiting times and raw records: their statistics, the solver, fits, and the verdict."""
