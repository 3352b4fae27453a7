"""Statistics and verdicts, with no drawing."""
