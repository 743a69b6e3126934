"""Named unknown probabilities, and polynomials in them."""
