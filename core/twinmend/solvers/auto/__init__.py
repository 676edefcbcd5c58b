"""The default solver: an anytime search between a proven lower and a proven upper bound.

The lower bound is a set of plans that can really be followed (`plans`). The upper bound rests on
the optimal value being convex in the belief. With few states it comes from a grid of beliefs that
is solved exactly (`grid`); with more, from a compiled search that the bounds guide (`search`).
"""
