"""One study from its start to its result."""
