"""Solvers: each turns a model into a policy."""
