"""The one checked reading of a user's model, which solves, policies, proofs, diagrams and simulation all use."""
