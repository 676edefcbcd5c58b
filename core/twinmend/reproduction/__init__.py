"""Every figure and table of the paper, made again beside the figures that it reports."""
