"""Serving MLflow's UI and optuna-dashboard."""
