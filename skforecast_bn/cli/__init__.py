"""The command line. Nothing heavy is imported until a command runs."""

from skforecast_bn.cli._app import main

__all__ = ["main"]
