units: null
axis_units: null
variable: null
wavenumbers: null
layout: null
pixel_um: null
method:
  name: emsc
  poly_order: 2
  interferents: []
  analytes: []
model: auto
reference: protein
keep_vapour: false
keep_fringes: false
preprocess: []
postprocess:
- name: crop
  limits:
  - 1100
  - 1750
- normalise
mat_layout: octavvs
device: auto
precision: auto
engine: auto
n_jobs: null
