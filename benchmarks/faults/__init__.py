"""A seeded campaign of faults under racing clients, with an audit of what was acknowledged."""
