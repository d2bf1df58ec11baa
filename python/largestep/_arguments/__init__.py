"""What users pass, parsed once into a typed `Problem` and `Settings`."""
