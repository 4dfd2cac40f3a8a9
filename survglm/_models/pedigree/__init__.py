"""Correlated lognormal frailty over whole pedigrees."""
