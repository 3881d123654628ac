"""The `savart` command."""

from savart.cli._app import main

__all__ = ["main"]
