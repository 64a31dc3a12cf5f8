"""Variables that go by state: the Markov decision process (MDP), its optimal policy and the induced chain."""
