"""Sweep files as people save them, and the ones that ship with the package."""
