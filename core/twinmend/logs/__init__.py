"""From tables as plants keep them to rows of numbers, in order for each asset."""
