"""Internal: errors, and checks of arguments and arrays."""
