"""Numbers from solutions: comparisons, judgements, likely causes and convergence."""
