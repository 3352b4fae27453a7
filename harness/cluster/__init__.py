"""The only place that knows Ray. Importing this package does not import Ray yet."""
