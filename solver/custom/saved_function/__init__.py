"""A function of this process, such as one from a notebook cell, saved as a file that any study can name."""

from solver.custom.saved_function.file import SUFFIX
from solver.custom.saved_function.loading import load_function
from solver.custom.saved_function.saving import SavedFunction, save_function

__all__ = ["SUFFIX", "SavedFunction", "load_function", "save_function"]
