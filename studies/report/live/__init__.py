"""Drawing the live page from a study's `Overview`. A refresh needs neither Matplotlib nor pandas."""
