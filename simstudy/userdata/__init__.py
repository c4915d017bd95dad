"""Estimates and advice on a user's own data."""
