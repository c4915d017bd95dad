"""Designs that stand in for the papers' surveys."""
