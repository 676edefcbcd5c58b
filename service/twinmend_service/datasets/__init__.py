"""Use cases for uploaded tables."""
