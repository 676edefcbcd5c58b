"""The twinmend process: HTTP API, store, jobs and command line. Nothing here is public API."""

import gc

# Importing and batches both make many objects and few cycles. At Python's own threshold,
# collecting takes a quarter of a start.
gc.set_threshold(50_000)
