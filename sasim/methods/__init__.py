"""The mathematics, as small parts. No files and no clock."""
