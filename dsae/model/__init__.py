"""The networks, their model file, and running them on arrays."""
