"""What is stored of a study, as plain records. This is the one part of `tracking` that `studies` may import."""
