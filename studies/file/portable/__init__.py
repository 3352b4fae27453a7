"""Studies that depend on no file of the user: one given as a dict, and the copy that a workspace keeps."""
