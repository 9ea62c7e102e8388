"""From queries to a schedule of contractions and its cost. Nothing here imports JAX."""
