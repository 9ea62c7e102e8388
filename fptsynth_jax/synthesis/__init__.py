"""From noisy measurements to a model, its rows and a release."""
