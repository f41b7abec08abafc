"""The likelihoods, optimiser and standard errors that the estimators share."""
