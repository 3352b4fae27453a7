"""Results from beyond one study's own runs: published numbers, other studies, and earlier versions."""
