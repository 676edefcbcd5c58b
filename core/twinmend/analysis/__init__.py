"""Comparisons of controllers, and how they change with the model."""
