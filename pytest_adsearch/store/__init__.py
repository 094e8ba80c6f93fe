"""What outlives a run: cases, known patterns and journals."""
