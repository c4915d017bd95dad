"""A statsmodels fit as an estimator. It needs `pip install statsmodels`."""

import numpy as np
import statsmodels.api as sm

import simstudy


@simstudy.estimator(single=True)
def logistic_synthetic(sample):
    """The fitted rates of a logistic regression on the area covariates, with no area effects."""
    x = sm.add_constant(sample.x)
    outcomes = np.column_stack([sample.y, sample.n - sample.y])
    fit = sm.GLM(outcomes, x, family=sm.families.Binomial()).fit()
    predicted = fit.get_prediction(x)
    return simstudy.Estimate(predicted.predicted_mean, predicted.se_mean, converged=fit.converged)
