"""Importance sampling steered by an explored graph that covers the model. Start with `estimator`."""
