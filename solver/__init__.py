"""One instance, parameters, a budget and a seed give one schedule; and the schedule checker."""
