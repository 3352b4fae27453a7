"""The problems that shoptune can benchmark. Each is one object, so that nothing else asks which problem it has."""
