"""The `steering-model` command."""

from steering_model.cli.entry import main

__all__ = ["main"]
