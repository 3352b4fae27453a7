"""What a Ray of our own needs, which lasts from study to study."""
