"""The paper's six-module twin, on which the whole path can be tried."""
