"""What to run, read from mappings and files and checked before any simulator call."""
