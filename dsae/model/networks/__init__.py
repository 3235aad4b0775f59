"""The networks as torch modules, for training and for devices that the compiled kernel does not serve."""
