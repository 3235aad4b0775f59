"""Speed, memory and accuracy beside the peers. The manual's page Benchmarks has the figures."""
