# Write scattered spectra, or an image of cells, with the truth beside them
#   dsae simulate generator=phantom output=cells.npz
#   dsae simulate generator=microscope body=hyphae 'families=[fungi]' output=hyphae.npz
#   dsae simulate count=5000 'families=[fungi]' output=pairs.npz
#   dsae simulate generator=solheim measured=cells.dat output=groups.npz

output: null # an .npz file, with the arrays spectra and pure
generator: mie # mie, solheim or pissot for a list of spectra; microscope (wave optics) or phantom (quick) for an image
count: 1000 # spectra in a list
shape: [48, 64] # rows and columns of an image
noise: 0.002 # of an image, in absorbance
range: [900, 3900] # cm-1
step: 2.0
families: null # for mie and microscope: mammalian, tissue, bacteria, fungi, algae, pollen, plant, leaf, fibrous, mixture, random
shapes: null # for mie: sphere, flattened, layered, edge, clear (or on a mirror, film), and if named, any body
body: adherent # for microscope: adherent, round, hyphae, clump or section
pixel_um: 2.4 # for microscope and phantom
mirror: false # for mie and microscope: true for transflection
measured: null # for solheim: a file of scattered spectra, whose axis is used
seed: 0
overwrite: false
