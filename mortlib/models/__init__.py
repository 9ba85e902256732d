"""Fitting, forecasting and simulating mortality."""
