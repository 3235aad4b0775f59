output: null
overwrite: false
seed: 0
init: auto
preprocess: []
run_dir: null
resume: false
trainer:
  max_epochs: 1
  steps_per_epoch: 300
  batch_size: 32
  patience: 10
  learning_rate: null
  weight_decay: null
  mae_share: 0.5
  second_pass_only: false
  accelerator: auto
  devices: 1
  strategy: auto
  precision: 32-true
  compile: false
  progress: false
data:
  name: simulated
  range:
  - 1000
  - 1800
  families: null
  shapes:
  - sphere
  - clear
  mirror: false
  objects: 24
  variation: null
  empty: 0.02
  twins: 0.25
  other_slide: 0.05
  cropped: 0.55
  error_floor: 0.04
  validation_size: 32
model:
  name: optics
  width: 8
  depth: 1
  hidden: 4
  local: 2
  middle: 4
  second_pass: true
method:
  name: me_emsc
  weights:
  - 1900
  - 2550
  - 3700
  weights_width: 20
  n_components: null
  n0s: null
  radiuses: null
  h: 0.25
  max_iter: 30
  stop_criterion: tolerance
  tol: 0.0001
  patience: 1
  dtype: float32
