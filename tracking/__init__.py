"""What happened: the results ledger, its MLflow mirror, the dashboards."""
