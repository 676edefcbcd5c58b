"""Running stored jobs in child processes."""
