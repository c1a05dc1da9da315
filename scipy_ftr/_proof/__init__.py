"""The proof behind `certify`: trace ``fun`` into a formula, enclose it with Arb, and bisect."""
