# The network that gives only smooth curves, which fixed filters apply to the measured bands.
name: optics
width: 160 # of the bottleneck
depth: 6 # residual blocks in it
hidden: 64 # the inner width of each block
local: 16 # features at each of the encoder's positions
middle: 24 # features between the two
second_pass: true # a further network, which compares each result with references from the sample
