"""The state folder: what the service must not forget, and the journal of what it did."""
