"""What all other packages share: axes, arrays of spectra, statuses, errors, band measures and threads."""
