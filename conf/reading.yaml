units: null # what the file holds, whatever it says: absorbance, transmittance, percent_transmittance, ...
axis_units: null # cm-1, um or nm
variable: null # the array, sheet, block or channel to read
wavenumbers: null # the axis, in place of the file's: a file, or [first,last]
layout: null # rows or columns, for a table or matrix that could be either
pixel_um: null # the size of an image's pixels in µm, where the file does not give it
