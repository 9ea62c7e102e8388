"""The dynamic program and the sampler, in JAX. Nothing here sees a private row."""
