"""The kinds of study. Each is one object, so that nothing else asks which kind a study is."""
