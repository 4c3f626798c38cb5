"""Paths to pictures, and pictures to comparisons. Nothing here is public yet."""

__all__: list[str] = []
