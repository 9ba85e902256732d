"""Containers, life tables, files, and bundled and simulated populations."""
