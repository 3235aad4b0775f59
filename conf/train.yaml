# Train a model on simulated spectra, or on your own
#   dsae train data=pure 'data.files=[bulk.csv]' output=mine.safetensors
#   dsae train data=pure 'data.files=[films/*.spa]' init=transflection output=mine.safetensors
#   dsae train data=measured 'data.files=[a.dat,b.dat]' data.reference=protein output=mine.safetensors
#   dsae train output=mine.safetensors resume=true
#   dsae train model=paper trainer.max_epochs=50 output=paper.safetensors

defaults:
  - trainer: default
  - data: simulated
  - model: optics
  - method: me_emsc
  - _self_
  - experiment: null

output: null # the .safetensors file to write
overwrite: false # replace the model, and the checkpoints of an earlier training
seed: 0
init: auto # a pretrained model or a file to fine-tune, or null; auto is general for your own spectra
preprocess: [] # steps for raw spectra, which the model then repeats when it predicts
run_dir: null # for checkpoints and TensorBoard logs; by default beside the output, ending in .run
resume: false # go on from the last checkpoint in run_dir
