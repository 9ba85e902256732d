"""Figures. Nothing else in mortlib imports matplotlib."""
