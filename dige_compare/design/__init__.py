"""What the sample sheet says about the design: groups, replicates, pairs, gels and factors."""
