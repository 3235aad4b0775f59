# @package _global_
# The second stage of checkpoints/general.safetensors, given init=runs/general-optics.safetensors. Alone it is a shorter recipe.
defaults:
  - override /data: simulated
  - override /model: steered2

output: checkpoints/general.safetensors
run_dir: runs/general
seed: 1
init: general-1
data:
  objects: 80
  validation_size: 4096
trainer:
  max_epochs: 40
  steps_per_epoch: 200 # each epoch has new versions of the compounds, before the network can learn them by heart
  batch_size: 768
  patience: 40
  learning_rate: 0.002
  compile: true
