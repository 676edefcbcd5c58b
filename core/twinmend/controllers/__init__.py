"""Controllers: everything that picks actions, from the optimal policy to the baselines.

Each is one `portable` function that a live twin and the simulator both call.
"""
