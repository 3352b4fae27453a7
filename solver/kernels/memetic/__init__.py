"""The kernels of the memetic solver. `solver.memetic` calls them."""
