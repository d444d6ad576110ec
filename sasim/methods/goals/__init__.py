"""What counts as better. Steps, acquisition, answer and further gain all ask it."""
