"""Work that is too heavy for the API process."""
