"""Covariance, profiles and UNCERT, for any problem."""
