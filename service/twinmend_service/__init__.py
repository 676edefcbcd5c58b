"""The twinmend process: HTTP API, store, jobs and command line. Nothing here is public API."""
