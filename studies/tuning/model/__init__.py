"""What a search has learnt: the response of the solver to its parameters, and where it crashes."""
