"""What users call: the `Surface` and the functions around it."""
