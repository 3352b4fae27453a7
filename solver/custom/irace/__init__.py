"""A solver that is a target runner, as irace calls one."""
