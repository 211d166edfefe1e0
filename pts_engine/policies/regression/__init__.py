"""Predictors for the residual policies, built in stages and cross-fitted."""
