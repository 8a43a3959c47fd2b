"""Many problems at once: batches, Monte Carlo, pairing and the paper's figures."""
