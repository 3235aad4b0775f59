defaults:
  - /reading@_here_
  - _self_

name: measured
files: [] # files, folders or globs
reference: null # by default auto, from the network; or a file or built-in name; from a [list], each spectrum gets the one that fits it best
groups: [] # in place of both: [{files:[a.dat],reference:a.mat},{files:[b.dat],reference:b.mat}]
max_spectra: 5000 # taken at random from each file
min_pairs: 30
validation_share: 0.2
augment: 0.5 # the share of each batch that is altered
simulated_share: 0.125 # and the share that is simulated
cache: null # the folder for the teacher's results, which only you can read; by default the user's cache folder
filter:
  background: 0.15 # a share of the file's high EMSC scaling
  min_iterations: 5 # of ME-EMSC
  min_likeness: 0.5 # cosine to the reference
  silent: 0.15 # what may be left in the silent regions, as a share of the RMS
  keep_inverted: false # true also learns corrections with a negative scaling, whose bands are upside down
