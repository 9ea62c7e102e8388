"""Jobs for other libraries. Each runs in an environment of its own, without fptsynth-jax."""
