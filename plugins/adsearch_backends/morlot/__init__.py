"""MORLOT, from "Many-Objective Reinforcement Learning for Online Testing of DNN-Enabled Systems".

`learner` is the algorithm and `episode` its inner loop, which runs on a worker. `tabular` learns Q-tables, and `deep`
a Q-network.
"""
