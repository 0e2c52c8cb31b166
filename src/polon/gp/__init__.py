"""The PoLoN process: kernels, likelihoods, the Laplace solver and predictive distributions."""
