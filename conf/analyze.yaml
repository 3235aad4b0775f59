# Make band maps, a table of cells, PCA, MCR-ALS and clusters from corrected images, or compare groups of them
#   dsae analyze input=clean.npz output=analysis report=analysis.html
#   dsae analyze input=clean/ output=found objects=auto
#   dsae analyze input=clean/ output=analysis mcr=3 cluster_on=mcr clusters=5 names=names.csv
#   dsae analyze input=clean/ groups=groups.csv output=study report=study.html
#   dsae analyze input=clean/ groups=groups.csv output=study control=untreated raw=raw/

defaults:
  - reading
  - _self_

input: null # corrected images: a file, a folder, a quoted glob or a [list]
output: null # a folder
groups: null # compare groups: a table with the columns file, group and optionally replicate, or a label in the files
control: null # the group to compare the others with; by default every two are compared
replicate: null # a column of the table, or a label, that names the culture, animal or patient
split: null # a column or label, such as the cell line, within whose values the groups are compared
dose: null # a column or label of numbers, for a trend
raw: null # the uncorrected files, which show each spectrum's optics; by default those that predict recorded, or none
model: null # the file of your own model, if that made the results; errors and the control for shape need it
errors: true # false saves a few seconds, but gives no errors and no control for shape
objects: null # auto finds cells, grains and hyphae; or a file of labels, or a folder with one for each image
min_trust: 0.0 # leave out spectra with less trust, from 0 to 1
keep_flagged: false # also take the spectra that are unfamiliar or not converged
keep_compounds: [] # paraffin or water: measure the bands that lie under it, although it has not been removed
preprocess: []
use_scale: false # multiply by each spectrum's scale, to see amounts rather than composition
roi: null # a polygon [[column,row],...], or a .npy or .csv mask of the image's shape
measures: cells # the bands and ratios below; null gives only those that you name
bands: # cm-1; add a mean with 'bands.amide_II=[1500,1580]', or 'bands.ch2={range:[2835,2870],measure:area,baseline:local}'
  lipid: {range: [2840, 2863], measure: depth}
  ester: {range: [1730, 1754], measure: depth}
  nucleic_acid: {range: [1200, 1270], measure: area, baseline: local}
  carbohydrate: {range: [1141, 1165], measure: depth}
  amide_I_position: {range: [1620, 1680], measure: position}
  sheet: {range: [1616, 1640], measure: depth}
  helix: {range: [1630, 1680], measure: depth}
  amide_I: {range: [1600, 1700], measure: mean}
  phosphate: {range: [1185, 1290], measure: mean}
ratios: [sheet/helix, lipid/amide_I, phosphate/amide_I]
pca: 5 # components
mcr: 0 # components of MCR-ALS; 0 leaves it out
clusters: 4 # of k-means; 0 leaves it out
cluster_on: pca # or mcr
names: null # a file of lines such as "1,nucleus"; clusters with one name are merged
maps: null # the bands and ratios in the figure of maps; by default the ratios
figures: [svg, png] # the formats of the figures; [] writes none
figure_range: null # cm-1, for a study's figures: [1000,1800], or several, as in [[1000,1800],[2800,3050]]
seed: 0
report: null # an .html page to look at
overwrite: false
