"""The live page: it reads the ledger, and hands that to `studies.report.live` to draw."""
