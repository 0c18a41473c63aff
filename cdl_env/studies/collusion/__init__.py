"""The Q-learning collusion benchmark of Calvano, Calzolari, Denicolò and Pastorello."""
