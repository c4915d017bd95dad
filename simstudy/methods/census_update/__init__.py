"""Estimators that bring a census up to date: spree, symptomatic and adjusted_register."""
