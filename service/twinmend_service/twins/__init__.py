"""Use cases for twins: their settings, their observations and their history."""
