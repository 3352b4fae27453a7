"""The ledger's copy in MLflow."""
