"""Superpopulations that stand in for the papers' data, which are not public."""
