"""The report: one HTML file, and its tables and figures as files of their own."""
