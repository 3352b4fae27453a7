"""All that bends Numba: compiling, linking, caching, and arrays of records."""
