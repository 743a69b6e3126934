"""What transitions say of named unknowns; docs/unknowns.md has the proofs."""
