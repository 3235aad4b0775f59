"""The processor that the kernel is compiled for. Numba's settings for it are obeyed, as in the classical methods."""

import os

from llvmlite import binding


def _host_features() -> str:
    try:
        return binding.get_host_cpu_features().flatten()
    except RuntimeError:
        return ""


def _features() -> str:
    # Whoever names a processor wants its instructions, and no others of this one.
    default = "" if "NUMBA_CPU_NAME" in os.environ else _host_features()
    features = os.environ.get("NUMBA_CPU_FEATURES", default)
    # Every later vector extension depends on this one, and goes with it.
    return "-avx" if os.environ.get("NUMBA_ENABLE_AVX") == "0" else features


NAME = os.environ.get("NUMBA_CPU_NAME") or binding.get_host_cpu_name()
FEATURES = _features()

HAS_BFLOAT16 = "+avx512bf16" in FEATURES.split(",")
_HAS_AVX512 = "+avx512f" in FEATURES.split(",")
# With AVX-512, floats are as fast as the narrower integer instructions.
PREFERS_INTEGERS = "+avx2" in FEATURES.split(",") and not _HAS_AVX512

REGISTERS = 32 if _HAS_AVX512 else 16
# How many spectra are corrected side by side, and how many registers one number from each of them fills.
LANES = 32 if _HAS_AVX512 else 16
REGISTERS_EACH = 2
# How many sums over them fit in the registers, beside their operands.
MOST_SUMS = 12 if _HAS_AVX512 else 6
