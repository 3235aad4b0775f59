# @package _global_
# The second stage of checkpoints/transflection.safetensors, given init=runs/transflection-optics.safetensors.
# Alone it is a shorter recipe.
defaults:
  - override /data: simulated
  - override /model: steered2

output: checkpoints/transflection.safetensors
run_dir: runs/transflection
seed: 1
init: general
data:
  mirror: true
  twins: 0.2
  variation: conf/experiment/transflection.toml
  validation_size: 4096
trainer:
  max_epochs: 14
  steps_per_epoch: 200
  batch_size: 568
  patience: 14
  learning_rate: 0.0015
  compile: true
