"""Simulated twins under a controller, and the learners that train on them."""
