"""Annuities, insurance and portfolios."""
