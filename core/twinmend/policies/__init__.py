"""Policies: maps from a belief to an action, and their stored form."""
