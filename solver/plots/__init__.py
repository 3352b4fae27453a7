"""The Gantt chart, and the look of all figures."""
