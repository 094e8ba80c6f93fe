"""What a user declares, and the records that a search makes of it."""
