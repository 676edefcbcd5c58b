"""The Bayesian filter. Every reading takes one way through it, which `updater` describes."""
