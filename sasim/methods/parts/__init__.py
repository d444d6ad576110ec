"""What methods are made of: gains, directions, differences, truncation and averaging."""
