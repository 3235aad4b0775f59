"""Reading and writing files safely: spectra in every format, results, caches and settings."""
