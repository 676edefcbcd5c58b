"""The Bayesian filter: predict through a chain, then correct by the evidence."""
