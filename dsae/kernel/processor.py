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

_HAS_AVX512 = "+avx512f" in FEATURES.split(",")
# With AVX-512, integers gain on floats only where one instruction both multiplies and adds them.
PREFERS_INTEGERS = ("+avx512vnni" if _HAS_AVX512 else "+avx2") in FEATURES.split(",")

REGISTER_LANES = 16 if _HAS_AVX512 else 8
# How many spectra are corrected side by side: two registers' worth.
LANES = 2 * REGISTER_LANES
# How many sums over them fit in the registers, beside their operands.
MOST_SUMS = 12 if _HAS_AVX512 else 6


def runnable_features() -> str:
    """FEATURES, less whatever NAME implies and this processor lacks. Raises if FEATURES itself asks for such."""
    host = _host_features().split(",")
    absent = [feature for feature in host if feature.startswith("-")]
    wanted = FEATURES.split(",")
    if impossible := [feature[1:] for feature in absent if f"+{feature[1:]}" in wanted]:
        raise RuntimeError(f"NUMBA_CPU_FEATURES asks for {', '.join(impossible)}, which this processor lacks")
    # LLVM aborts without this one, and assumes none for a name that it does not know.
    essential = ["+64bit"] if "+64bit" in host else []
    return ",".join(dict.fromkeys(filter(None, [*wanted, *absent, *essential])))
