"""Sets the outputs of a simulator beside observed data: by order, key, date or label."""
