"""Networks of claims: generated, estimated from totals, and described."""
