"""Training a network: pairs from every source, the losses, and the run. Only this package imports Lightning."""
