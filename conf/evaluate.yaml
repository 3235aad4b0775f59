# Compare correctors on your data
#   dsae evaluate input=pairs.npz 'correctors=[general,me_emsc]' reference=protein
#   dsae evaluate input=cells.dmt 'correctors=[general,mine.safetensors]' reference=protein report=compare.html

defaults:
  - reading
  - _self_

input: null # raw spectra
truth: null # a file of the pure spectra; by default the input's array named pure, if it has one
correctors: [general, second_derivative] # pretrained models, model files and methods (me_emsc, crmiesc, rmies_emsc, emsc)
teacher: me_emsc # what the others are compared with where there is no truth
reference: null # for the classical methods: auto, mean, a file, or a built-in name such as protein
labels: null # classes for the classifier check: a label of the input, or a text file with one per spectrum
preprocess: []
keep_vapour: false # true leaves water vapour in; by default it is removed for all correctors if it is seen
keep_fringes: false # the same for close interference fringes
max_spectra: 20000 # a larger input is judged on a block from its middle
output: null # a .csv file of the figures
report: null # an .html page to look at
overwrite: false
