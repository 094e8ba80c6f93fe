"""What a search's evaluations say as a whole."""
