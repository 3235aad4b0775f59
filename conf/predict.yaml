# Remove scatter from spectra or images
#   dsae predict input=cells.dmt output=clean.npz report=clean.html
#   dsae predict 'input=images/*.mat' output=clean/ model=mine.safetensors
#   dsae predict input=low-e.dmt output=clean.npz model=transflection
#   dsae predict input=cells.csv output=clean.csv method=me_emsc reference=auto
#   dsae predict input=huge.hdr output=clean.zarr 'preprocess=[atmosphere]' dask.workers=4

defaults:
  - reading
  - method: dsae
  - _self_

input: null # a file, a folder, a quoted glob or a [list]
output: null # a file; a folder if there are several inputs
model: auto # chooses for the slide; or a pretrained model, which --help lists, or a .safetensors file
reference: null # auto (made from the inputs; the network's default), a file of pure spectra, an earlier result, or none; a classical method also takes mean or a built-in name
reference_from: null # raw files to make reference=auto from, in place of the inputs
keep_vapour: false # true leaves water vapour in; by default it is removed from all files if any shows it
keep_fringes: false # the same for close interference fringes
preprocess: [] # steps before descattering
postprocess: [] # steps after it
report: null # an .html page to look at
overwrite: false
format: npz # of the results in a folder: npz, zarr, h5, nc, hdr, mat, tab or csv
input_root: null # a folder; each result then lies in the same subfolder of output as its input does in this one
mat_layout: octavvs # or quasar, saisir
device: auto # or cpu, cuda, mps
precision: auto # or float32, for results that do not depend on the processor
engine: auto # or torch, in place of the compiled kernel
n_jobs: null # threads; all cores by default
dask:
  scheduler: null # the address of a running Dask cluster; protect it with tls://
  workers: null # or the number of worker processes to start here, which open no port
