"""`paced` under a price."""
