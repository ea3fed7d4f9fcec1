"""Tells PyInstaller where its hook for this package is."""

import os


def hook_folders() -> list[str]:
    """The folder with our hook for PyInstaller, which asks through the entry point "hook-dirs"."""
    return [os.path.dirname(__file__)]
