"""From a log of labels or features to a model, and from a log to what a policy advises."""
