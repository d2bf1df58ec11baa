"""What every layer needs: the compiled core, statuses, validation and types."""
