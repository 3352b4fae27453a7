"""Serving the live page, MLflow's UI and optuna-dashboard."""
