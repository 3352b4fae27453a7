"""How a study stands while it runs. Each part takes one run at a time, and none tests anything."""
