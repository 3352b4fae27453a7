"""The article's initialisation, selection, crossovers, mutations and neighbourhoods, as kernels."""
