units: null
axis_units: null
variable: null
wavenumbers: null
layout: null
pixel_um: null
input: input.npz
output: null
model: model.safetensors
reference: null
reference_from: null
keep_vapour: false
keep_fringes: false
preprocess:
- name: savgol
  window: 5
postprocess:
- normalise
report: null
overwrite: false
format: npz
input_root: null
mat_layout: octavvs
device: auto
precision: float32
engine: auto
n_jobs: null
dask:
  scheduler: null
  workers: null
method:
  name: dsae
