"""The `twinmend` command."""

from twinmend_service.cli.app import main

__all__ = ["main"]
