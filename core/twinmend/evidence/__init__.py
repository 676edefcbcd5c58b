"""Evidence: how likely a reading is in each state, and what solvers take it to be worth."""
