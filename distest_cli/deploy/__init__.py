"""A trained design at work: encoding, estimating and C export."""
