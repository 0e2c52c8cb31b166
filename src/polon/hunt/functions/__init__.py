"""The usual background functions: their families, the F-test and the envelope."""
