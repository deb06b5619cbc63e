"""One household: exact probabilities, sources of infection and simulation."""
