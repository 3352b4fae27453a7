"""The two ways of writing runs: in bulk into a database, or through the client of MLflow."""
