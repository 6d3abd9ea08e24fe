"""Markov clustering of your own pairwise probabilities."""

from scipy.sparse import coo_array

import dmcl

# Two triangles, and an unlikely link between them. Each pair is listed once.
first = [0, 1, 0, 3, 4, 3, 2]
second = [1, 2, 2, 4, 5, 5, 3]
probability = [0.9, 0.8, 0.9, 0.7, 0.9, 0.8, 0.2]
matrix = coo_array((probability, (first, second)), shape=(6, 6))

print("friends-of-friends groups:", dmcl.markov_cluster(matrix, inflation=1))
print("Markov groups:", dmcl.markov_cluster(matrix, inflation=2))
