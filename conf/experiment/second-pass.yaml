# @package _global_
# The last stage of checkpoints/general.safetensors, which trains its second pass alone.
defaults:
  - override /data: simulated
  - override /model: optics

output: runs/second-pass.safetensors
run_dir: runs/second-pass
seed: 2
init: general
data:
  objects: 64
  # A shape that is named twice is drawn twice as often. These two are where shape passes for chemistry.
  shapes: [sphere, flattened, layered, edge, clear, adherent, round, round, hyphae, hyphae, clump, section]
  empty: 0
  other_slide: 0
  cropped: 0.35
  twins: 0.3
  validation_size: 4096
trainer:
  second_pass_only: true
  max_epochs: 24
  steps_per_epoch: 500
  batch_size: 512
  patience: 24
  learning_rate: 0.006
