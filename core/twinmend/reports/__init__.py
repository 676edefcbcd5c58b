"""Results as self-contained HTML pages, with their tables as CSV."""
