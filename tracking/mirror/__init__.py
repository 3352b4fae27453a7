"""The ledger's copies in MLflow and Optuna, kept by a process of their own."""
