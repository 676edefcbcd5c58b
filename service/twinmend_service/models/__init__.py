"""Use cases for models, their versions and their policies."""
