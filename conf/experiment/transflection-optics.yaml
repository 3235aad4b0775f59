# @package _global_
# The first of the two stages that make checkpoints/transflection.safetensors. Run experiment=general-optics first.
defaults:
  - override /data: simulated
  - override /model: steered2

output: runs/transflection-optics.safetensors
run_dir: runs/transflection-optics
seed: 0
init: runs/general-optics.safetensors
data:
  mirror: true
  twins: 0
  variation: conf/experiment/transflection.toml
  validation_size: 4096
trainer:
  max_epochs: 5
  steps_per_epoch: 1000
  batch_size: 568
  patience: 5
  learning_rate: 0.004
  compile: true
