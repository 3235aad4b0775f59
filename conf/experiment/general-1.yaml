# @package _global_
# The recipe of checkpoints/general-1.safetensors. That model was made with the simulator of release 1.0.0, so a later
# release trains a like model from these settings, not the same one.
defaults:
  - override /data: simulated
  - override /model: steered

output: checkpoints/general-1.safetensors
run_dir: runs/general-1
seed: 0
data:
  shapes: [sphere, flattened, layered, edge, clear]
  empty: 0.03
  other_slide: 0.0
  twins: 0.0
  cropped: 0.55
  error_floor: 0.0
trainer:
  max_epochs: 48
  steps_per_epoch: 800
  batch_size: 512
  patience: 48
  learning_rate: 0.008
  compile: true
