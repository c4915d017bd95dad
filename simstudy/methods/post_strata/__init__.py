"""Estimators that take categories as post-strata: synthetic, composite, shrinkage and glmm."""
