"""Comparing groups of samples, with files or replicates as the observations, and never single spectra."""
