"""`python -m benchmarks [NAME ...]`, on a machine that is doing nothing else."""

import sys
import warnings

from benchmarks import (
    analyze,
    app,
    classical,
    commands,
    denoise,
    gpu,
    learning,
    network,
    others,
    own_sample,
    ratios,
    remove,
    scale,
    shape,
    tables,
    units,
)

DEFAULT = {
    "ratios": ratios.simulated,
    "scored_ratios": ratios.independent,
    "network": network.backends,
    "speed": network.speed,
    "second_pass": network.second_pass,
    "noise": network.noise,
    "me_emsc": classical.me_emsc,
    "crmiesc": classical.crmiesc,
    "auto_reference": own_sample.auto_reference,
    "pissot": classical.pissot,
    "atmosphere": others.atmosphere,
    "denoise": denoise.denoise,
    "remove": remove.remove,
    "mcr": others.mcr,
    "csv": tables.csv,
    "long_table": tables.long_table,
    "simulator": others.simulator,
    "units": units.units,
    "startup": commands.startup,
    "analyze": analyze.analyze,
    "objects": analyze.objects,
    "errors": shape.coverage,
    "mosaic": scale.mosaic,
    "streaming": scale.streaming,
    "cluster": scale.cluster,
    "batch": scale.batch,
    "app": app.responses,
}
# These run only when named. Most train networks, and two need a GPU.
LONG = {
    "pure": own_sample.pure,
    "taught_images": own_sample.taught_images,
    "measured": learning.measured,
    "generalisation": learning.generalisation,
    "gpu_training": gpu.training,
    "gpu": gpu.prediction,
    "units_tuned": units.units_tuned,
    "shape_control": shape.control,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    known = DEFAULT | LONG
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"no benchmark is named {', '.join(unknown)}: choose from {', '.join(known)}")
    for name in sys.argv[1:] or DEFAULT:
        for figure, value in known[name]():
            print(f"{name}: {figure}: {value:.4g}", flush=True)
