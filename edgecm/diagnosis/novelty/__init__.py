"""How unlike the healthy windows another one is, by a map, a mixture and a Mahalanobis distance."""
