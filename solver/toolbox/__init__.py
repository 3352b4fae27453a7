"""What users' own operators and solvers work with, in compiled code and in Python: chromosomes, and the decoder."""
