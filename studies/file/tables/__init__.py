"""Tables with numbers for each instance, as a study file names them."""
