"""Compiled helpers that know nothing of surveys."""
