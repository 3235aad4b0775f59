max_epochs: null # null is 20, or 6 for data=pure
steps_per_epoch: null # 100, or 400
batch_size: null # 128, or 256
patience: 10 # epochs without a better validation loss before stopping
learning_rate: null # null suits the network, and whether it starts trained
weight_decay: null # the L2 factor, for the paper's network
mae_share: 0.5 # of the paper's loss; the rest is the mean squared error
second_pass_only: false # true leaves the first pass as it is, and is about twice as fast
accelerator: auto # or cpu, cuda, mps
devices: 1
strategy: auto
precision: auto # bfloat16 where the hardware has it; or 32-true
compile: false # about twice as fast after a minute's start; needs a C++ compiler
progress: true
