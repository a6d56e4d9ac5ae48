"""What a fitted model holds: its inputs, components, validation, search and transfers."""
