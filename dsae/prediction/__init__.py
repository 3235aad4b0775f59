"""Correcting spectra, images, files and batches of files."""
