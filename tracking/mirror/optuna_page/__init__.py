"""What optuna-dashboard says of a search, beside its trials."""
