"""The default network as compiled vector code, which is the fast way to run it on a CPU."""
